"""How often a forecast names the next node, on markers that the engine never saw.

Some of a case's markers fill the engine. Each other marker is shown up to one of its times, and a guess
hits if it names a node that reports at the next time. A marker is never cut inside a tie.

A case with a `split.csv` (marker,part) learns from the part `train`. It is asked about cuts of the part
`test` whose next report ties with no other, and scored in the top 10 and top 100, as is usual for social
cascades. Any other case learns from its earliest 80% of markers, and is scored in the top 1 and top 5.

Either way, some of what is learned happened later than what is asked about. `--strict` rules that out:
it learns from the earliest 90% of the reports, and asks only about cuts after them.
"""

import argparse
import csv
import random
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import cases
from benchmarks.worlds import Paper
from netcover.core import Engine
from netcover.core._models import LIVE_MODELS
from netcover.core._questions._forecast import Forecast

Report = tuple[str, str, float]
Trace = list[tuple[str, float]]
Question = tuple[Trace, set[str]]  # What is shown, and who reports next: nobody, if the marker has ended.

BANDS = [0, 0.003, 0.01, 0.03, 0.1, 0.3, 1]  # Of the stated probability.


class Exam(NamedTuple):
    known: list[Report]
    questions: list[Question]
    tops: tuple[int, int]


def traces_of(reports: Iterable[Report]) -> dict[str, Trace]:
    """Each node's first report of each marker. The markers are in the order of their start."""
    first: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for marker, node, at in sorted(reports, key=lambda report: (report[2], report[0], report[1])):
        first[marker].setdefault(node, at)
    return {marker: list(trace.items()) for marker, trace in first.items()}


def split_by_time(reports: Iterable[Report], most: int = 3000) -> Exam:
    traces = traces_of(reports)
    markers, cut = list(traces), len(traces) * 4 // 5
    places = list(_cuts(traces[marker] for marker in markers[cut:]))
    questions = [_question(*place) for place in random.Random(1).sample(places, min(most, len(places)))]
    return Exam(_reports(traces, markers[:cut]), questions, (1, 5))


def split_as_given(reports: Iterable[Report], parts: dict[str, str], most: int = 1500) -> Exam:
    """There are `most` questions that have an answer, and as many more as fall among them that have none."""
    traces = traces_of(reports)
    places = list(_cuts(trace for marker, trace in traces.items() if parts.get(marker) == "test"))
    random.Random(1).shuffle(places)
    questions, answered = [], 0
    for shown, answer in (_question(*place) for place in places):
        if len(answer) < 2 and answered < most:
            questions.append((shown, answer))
            answered += len(answer)
    return Exam(_reports(traces, (m for m in traces if parts.get(m) == "train")), questions, (10, 100))


def split_strictly(reports: Iterable[Report], tops: tuple[int, int], most: int = 1500) -> Exam:
    traces = traces_of(reports)
    known = _reports(traces, traces)
    moment = known[len(known) * 9 // 10][2]
    places = [(trace, at) for trace, at in _cuts(traces.values()) if trace[at - 1][1] >= moment]
    questions = [_question(*place) for place in random.Random(1).sample(places, min(most, len(places)))]
    return Exam([report for report in known if report[2] < moment], questions, tops)


def exam_in(folder: Path, most: int | None = None, strict: bool = False) -> Exam:
    given = (folder / "split.csv").exists()
    if strict:
        return split_strictly(cases.reports(folder), (10, 100) if given else (1, 5), most or 1500)
    if not given:
        return split_by_time(cases.reports(folder), most or 3000)
    with (folder / "split.csv").open(newline="", encoding="utf-8-sig") as file:
        parts = {row["marker"]: row["part"] for row in csv.DictReader(file)}
    return split_as_given(cases.reports(folder), parts, most or 1500)


def _cuts(traces: Iterable[Trace]) -> Iterator[tuple[Trace, int]]:
    for trace in traces:
        for at in range(1, len(trace) + 1):
            if at == len(trace) or trace[at][1] > trace[at - 1][1]:
                yield trace, at


def _question(trace: Trace, at: int) -> Question:
    return trace[:at], {node for node, when in trace[at:] if when == trace[at][1]}


def _reports(traces: dict[str, Trace], markers: Iterable[str]) -> list[Report]:
    reports = [(marker, node, at) for marker in markers for node, at in traces[marker]]
    return sorted(reports, key=lambda report: report[2])


def most_frequent(exam: Exam) -> list[list[str]]:
    """The nodes with the most reports, leaving out those that already have the marker."""
    ranking = [node for node, _ in Counter(node for _, node, _ in exam.known).most_common()]
    carriers = (dict(trace) for trace, _ in exam.questions)
    return [list(islice((node for node in ranking if node not in has), exam.tops[1])) for has in carriers]


def shared_markers(exam: Exam) -> list[list[str]]:
    """By the markers shared with each node of the trace, over that node's count and the marker's size."""
    markers, names, _ = zip(*exam.known, strict=True)
    marker, (nodes, node) = np.unique(markers, return_inverse=True)[1], np.unique(names, return_inverse=True)
    number = {name: at for at, name in enumerate(nodes.tolist())}
    count, size, guesses = np.bincount(node), np.bincount(marker), []
    for trace, _ in exam.questions:
        has = np.zeros(len(nodes), bool)
        has[[number[name] for name, _ in trace if name in number]] = True
        score = np.bincount(node, (np.bincount(marker, (has / count)[node]) / size)[marker])
        order = np.lexsort((-count, -score))
        guesses.append(nodes[order[~has[order]][: exam.tops[1]]].tolist())
    return guesses


def forecasts(exam: Exam, model: str) -> tuple[list[Forecast], list[float]]:
    """The answers, and the seconds that each took. The first includes the fit."""
    engine = Engine(model)
    engine.ingest_many(exam.known)
    answers, clock = [], [time.perf_counter()]
    for trace, _ in exam.questions:
        answers.append(engine.forecast(trace=trace, top=exam.tops[1]))
        clock.append(time.perf_counter())
    return answers, np.diff(clock).tolist()


def named(answers: Iterable[Forecast]) -> list[list[str]]:
    return [[prospect.node for prospect in answer.next] for answer in answers]


def hits(guesses: Sequence[Sequence[str]], exam: Exam) -> list[float]:
    """Among the markers that went on, the share with a hit in each of the exam's tops."""
    asked = [(guess, answer) for guess, (_, answer) in zip(guesses, exam.questions, strict=True) if answer]
    return [float(np.mean([not came.isdisjoint(guess[:top]) for guess, came in asked])) for top in exam.tops]


def stated_and_seen(answers: Iterable[Forecast], exam: Exam, top: int) -> np.ndarray:
    """For each guess in the top: its probability, and whether it came true. Nodes that tie share a hit."""
    return np.array(
        [
            (prospect.probability, (prospect.node in came) / max(len(came), 1))
            for answer, (_, came) in zip(answers, exam.questions, strict=True)
            for prospect in answer.next[:top]
        ]
    ).reshape(-1, 2)


def calibration(guesses: np.ndarray) -> list[tuple[int, float, float]]:
    """For each of `BANDS` that has guesses: how many, their mean probability, and how many came true."""
    bands = (guesses[(low < guesses[:, 0]) & (guesses[:, 0] <= high)] for low, high in pairwise(BANDS))
    return [(len(band), *band.mean(0).tolist()) for band in bands if len(band)]


def row(name: str, exam: Exam, models: Sequence[str], detail: bool) -> str:
    def cell(guesses: Sequence[Sequence[str]]) -> str:
        return " / ".join(f"{100 * share:.1f}" for share in hits(guesses, exam))

    runs = [forecasts(exam, model) for model in models]
    (answers, seconds), went_on = runs[0], [bool(came) for _, came in exam.questions]
    cells = [name, "{} / {}".format(*exam.tops), f"{sum(went_on):,}"]
    cells += [cell(most_frequent(exam)), cell(shared_markers(exam)), *(cell(named(run[0])) for run in runs)]
    cells.append("{:.1f} / {:.1f}".format(*100 * stated_and_seen(answers, exam, 1).mean(0)))
    lines = [f"| {' | '.join(cells)} |"]
    if detail:
        bands = calibration(stated_and_seen(answers, exam, exam.tops[1]))
        median, slow = 1000 * np.quantile(seconds[1:], [0.5, 0.99])
        lines += [
            "  stated / seen (guesses): " + ", ".join(f"{a:.3f} / {b:.3f} ({n:,})" for n, a, b in bands),
            f"  continues: {np.mean([answer.continues for answer in answers]):.3f} / {np.mean(went_on):.3f}",
            f"  {len(exam.known):,} reports of {len({node for _, node, _ in exam.known}):,} nodes: "
            f"the fit takes {seconds[0]:.1f} s, a forecast {median:.1f} ms, and 99% under {slow:.1f} ms",
        ]
    return "\n".join(lines)


def social(markers: int = 5600, nodes: int = 12_100, seed: int = 1) -> tuple[list[Report], dict[str, str]]:
    """Generated social cascades, and a random split. The defaults leave 200,000 reports to learn from.

    Nodes differ widely in activity, take part for a limited time, and keep mostly to one community. A marker
    belongs to a community. Each of its reports comes from a follower of an earlier one, or from outside.
    """
    rng, span, groups = np.random.default_rng(seed), 1000.0, max(nodes // 150, 2)
    activity, group = rng.lognormal(0, 1, nodes), rng.integers(groups, size=nodes)
    middle, stay = rng.uniform(0, span, nodes), rng.uniform(0.1, 0.6, nodes) * span
    slowness = rng.lognormal(0, 0.7, nodes)
    members = [np.flatnonzero(group == one) for one in range(groups)]
    followers = [rng.choice(members[group[node]], 3) for node in range(nodes)]
    reports = []
    for marker in range(markers):
        start, size = rng.uniform(0, span), min(int(rng.lognormal(3.45, 1)) + 2, nodes // 10)
        present = 0.03 + np.exp(-(((start - middle) / stay) ** 2))
        appeal = activity * present * np.where(group == rng.integers(groups), groups, 1)
        trace: dict[int, float] = {}
        for node in rng.choice(nodes, size, p=appeal / appeal.sum()).tolist():
            since = start
            if trace and rng.random() < 0.3:
                source = list(trace)[rng.integers(len(trace))]
                node, since = int(rng.choice(followers[source])), trace[source]
            trace.setdefault(node, since + slowness[node] * rng.exponential(1 if since == start else 0.1))
        reports += [(f"m{marker}", f"n{node}", float(at)) for node, at in trace.items()]
    return reports, {f"m{marker}": "test" if marker % 5 == 4 else "train" for marker in range(markers)}


def first_forecasts(models: Sequence[str], count: int = 200_000) -> None:
    """The time of the fit that the first question waits for, with few nodes and with many."""
    reports, parts = social()
    kinds = {
        "100 nodes": Paper(100, count // 4, 0.1).case(1).reports[:count],
        "social": [report for report in reports if parts[report[0]] == "train"],
    }
    for model in models:
        for name, known in [("", reports[:2000]), *kinds.items()]:  # The first only loads the kernels.
            engine = Engine(model)
            engine.ingest_many(known)
            wall, processor = time.perf_counter(), time.process_time()
            engine.forecast(known[-1][0])
            took = (
                f"{time.perf_counter() - wall:.1f} s, {time.process_time() - processor:.1f} of processor time"
            )
            if name:
                print(f"the first forecast, {model}, {name}, {len(known):,} reports: {took}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cases.add_argument(parser)
    parser.add_argument("names", nargs="*", help="default: all but those for speed; `social` is built in")
    parser.add_argument("--model", action="append", choices=LIVE_MODELS, help="default: mdl and timed")
    parser.add_argument("--questions", type=int, help="the most for one case; default: 1500 or 3000")
    parser.add_argument("--strict", action="store_true", help="learn from nothing later than the questions")
    parser.add_argument("--detail", action="store_true", help="add the first model's calibration and times")
    parser.add_argument(
        "--speed", action="store_true", help="only time the first forecast, on generated data"
    )
    args = parser.parse_args()
    if args.speed:
        return first_forecasts(args.model or ["mdl", "cover", "timed"])
    models = args.model or ["mdl", "timed"]
    names = args.names or [name for name in cases.available(args.cases) if not name.startswith("speed-")]
    if not names:
        parser.error("no cases: give --cases DIR, or the name social")
    head = ["case", "top", "questions", "most frequent", "shared markers", *models, "stated / seen"]
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for name in names:
        if name == "social":
            (reports, parts), most = social(), args.questions or 1500
            exam = (
                split_strictly(reports, (10, 100), most)
                if args.strict
                else split_as_given(reports, parts, most)
            )
        else:
            exam = exam_in(cases.find(name, args.cases), args.questions, args.strict)
        print(row(name, exam, models, args.detail), flush=True)


if __name__ == "__main__":
    main()
