"""How often a forecast names the next node, on markers that the engine never saw.

The earliest 80% of a case's markers fill the engine. Each later marker is shown up to one of its times,
and a guess hits if it names a node that reports at the next time. The baseline guesses the nodes with the
most reports, leaving out those that already have the marker. A marker is never cut inside a tie.
"""

import argparse
import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from benchmarks import cases
from netcover.core import Engine
from netcover.core._engine import model_of, settings_of
from netcover.core._models import LIVE_MODELS
from netcover.core._questions._forecast import evidence, forecast_trace
from netcover.core._questions._hazards import Hazards, fit

Report = tuple[str, str, float]
Trace = list[tuple[str, float]]
Question = tuple[Trace, set[str]]  # What is shown, and who reports next: nobody, if the marker has ended.


def split(reports: Iterable[Report], most: int) -> tuple[list[Report], list[Question]]:
    """The reports to learn from, and a seeded sample of the questions that the others pose."""
    first: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for marker, node, time in sorted(reports, key=lambda report: (report[2], report[1], report[0])):
        first[marker].setdefault(node, time)
    markers = sorted(first, key=lambda marker: (min(first[marker].values()), marker))
    cut = len(markers) * 4 // 5
    known = [(marker, node, time) for marker in markers[:cut] for node, time in first[marker].items()]
    places = [
        (trace, at)
        for trace in (list(first[marker].items()) for marker in markers[cut:])
        for at in range(1, len(trace) + 1)
        if at == len(trace) or trace[at][1] > trace[at - 1][1]
    ]
    return known, [
        (trace[:at], {node for node, time in trace[at:] if time == trace[at][1]})
        for trace, at in random.Random(1).sample(places, min(most, len(places)))
    ]


def hits(guesses: Sequence[Sequence[str]], questions: Sequence[Question]) -> tuple[float, float]:
    """Among the markers that went on, the share with a hit in the top 1 and in the top 5."""
    asked = [(guess, answer) for guess, (_, answer) in zip(guesses, questions, strict=True) if answer]
    one, five = (np.mean([not answer.isdisjoint(guess[:top]) for guess, answer in asked]) for top in (1, 5))
    return float(one), float(five)


def commonest(known: Iterable[Report], questions: Sequence[Question]) -> list[list[str]]:
    ranking = [node for node, _ in Counter(node for _, node, _ in known).most_common()]
    carriers = (dict(trace) for trace, _ in questions)
    return [list(islice((node for node in ranking if node not in shown), 5)) for shown in carriers]


def learn(known: Iterable[Report], model: str) -> Hazards:
    engine = Engine(model)
    engine.ingest_many(sorted(known, key=lambda report: report[2]))
    return fit(*evidence(model_of(engine), settings_of(engine)))


def row(name: str, reports: Iterable[Report], models: Sequence[str], most: int) -> str:
    known, questions = split(reports, most)
    cells = [name, f"{sum(bool(answer) for _, answer in questions):,}"]
    cells.append("{:.2f} / {:.2f}".format(*hits(commonest(known, questions), questions)))
    calibration = []
    for model in models:
        hazards = learn(known, model)
        forecasts = [forecast_trace(hazards, "", trace, 5).next for trace, _ in questions]
        guesses = [[prospect.node for prospect in forecast] for forecast in forecasts]
        cells.append("{:.2f} / {:.2f}".format(*hits(guesses, questions)))
        tops = [(best[0], answer) for best, (_, answer) in zip(forecasts, questions, strict=True) if best]
        calibration.append(np.mean([(top.probability, top.node in answer) for top, answer in tops], axis=0))
    return f"| {' | '.join(cells)} | {calibration[0][0]:.2f} / {calibration[0][1]:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_argument(parser)
    parser.add_argument("names", nargs="*", help="the cases to run; by default all but those for speed")
    parser.add_argument("--model", action="append", choices=LIVE_MODELS, help="default: mdl and timed")
    parser.add_argument("--questions", type=int, default=3000, help="the most for one case")
    args = parser.parse_args()
    models = args.model or ["mdl", "timed"]
    names = args.names or [name for name in cases.available(args.cases) if not name.startswith("speed-")]
    if not names:
        parser.error("no cases: give --cases DIR")
    print(f"| case | questions | most frequent | {' | '.join(models)} | stated / seen |")
    print("|---" * (4 + len(models)) + "|")
    for name in names:
        print(row(name, cases.reports(cases.find(name, args.cases)), models, args.questions), flush=True)


if __name__ == "__main__":
    main()
