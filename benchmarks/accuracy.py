"""Print, as a Markdown table, the F1 of each model's directed edges against the true network.

A generated case is run with each seed and averaged. A case in a `--cases` folder is run once, in place of
a generated one of its name.
"""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import fmean, median

from benchmarks import cases, peers
from benchmarks.worlds import WORLDS
from netcover.core import Engine, evaluate, reconstruct

Reports = list[tuple[str, str, float]]
Truth = set[tuple[str, str]]
Method = Callable[[Reports, Truth], float]

# NetInf's rate is tried at these multiples of the inverse of a typical delay, and the best F1 counts.
NETINF_RATES = (1, 3, 10, 30)


def batch(model: str, reports: Reports, truth: Truth) -> float:
    return evaluate(reconstruct(reports, model=model), truth).f1


def live(reports: Reports, truth: Truth) -> float:
    engine = Engine(model="timed")
    engine.ingest_many(sorted(reports, key=lambda report: report[2]))
    return evaluate(engine.network(), truth).f1


def dani(program: Path, reports: Reports, truth: Truth) -> float:
    return evaluate(peers.dani(program, reports, len(truth)).edges, truth).f1


def netinf(program: Path, reports: Reports, truth: Truth) -> float:
    rate = 1 / median(first_delays(reports))
    runs = (peers.netinf(program, reports, len(truth), rate * multiple) for multiple in NETINF_RATES)
    return max(evaluate(run.edges, truth).f1 for run in runs)


def first_delays(reports: Reports) -> Iterable[float]:
    starts: dict[str, float] = {}
    delays: dict[str, float] = {}
    for marker, _, time in sorted(reports, key=lambda report: report[2]):
        if time > starts.setdefault(marker, time):
            delays.setdefault(marker, time - starts[marker])
    return delays.values()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="default: all but the speed cases")
    parser.add_argument("--seeds", type=int, default=3, help="of each generated case (default: 3)")
    parser.add_argument("--live", action="store_true", help="also stream the reports through the timed model")
    cases.add_argument(parser)
    peers.add_arguments(parser)
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")

    methods: dict[str, Method] = {f"`{model}`": partial(batch, model) for model in ("cover", "mdl", "timed")}
    if args.live:
        methods["`timed`, live"] = live
    if args.netinf:
        methods["NetInf"] = partial(netinf, args.netinf)
    if args.dani:
        methods["DANI"] = partial(dani, args.dani)
    folders = {
        name: path for name, path in cases.available(args.cases).items() if (path / "truth.csv").exists()
    }
    names = args.names or [name for name in WORLDS | folders if not name.startswith("speed-")]
    if unknown := [name for name in names if name not in WORLDS | folders]:
        parser.error(f"no such case with a true network: {', '.join(unknown)}")

    print(f"| case | {' | '.join(methods)} |\n|{'---|' * (len(methods) + 1)}")
    rows = []
    for name in names:
        if name in folders:
            runs = [(cases.reports(folders[name]), cases.truth(folders[name]))]
        else:
            generated = (WORLDS[name].case(seed) for seed in range(1, args.seeds + 1))
            runs = [(case.reports, set(case.truth)) for case in generated]
        rows.append([fmean(method(*run) for run in runs) for method in methods.values()])
        print_row(name, rows[-1])
    print_row("mean", map(fmean, zip(*rows, strict=True)))


def print_row(name: str, scores: Iterable[float]) -> None:
    print(f"| {name} | {' | '.join(f'{score:.3f}' for score in scores)} |", flush=True)


if __name__ == "__main__":
    main()
