"""Print, as Markdown tables, the F1 of each model's directed edges, and its edges where there is no network.

A generated case is run with each seed: its F1 is the mean, and its count of false edges is the highest. A
case in a `--cases` folder, such as a real one, is run once, in place of a generated one of its name.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import fmean, median

from benchmarks import cases, peers
from benchmarks.worlds import WORLDS
from netcover.core import Engine, Network, evaluate, reconstruct

Reports = list[tuple[str, str, float]]
Truth = set[tuple[str, str]]
Method = Callable[[Reports, Truth], float]

# NetInf's rate is tried at these multiples of the inverse of a typical delay, and the best F1 counts.
NETINF_RATES = (1, 3, 10, 30)


def score(network: Network, truth: Truth) -> float:
    """The F1, or the number of edges if none is true."""
    return evaluate(network, truth).f1 if truth else len(network.edges)


def batch(model: str, reports: Reports, truth: Truth) -> float:
    return score(reconstruct(reports, model=model), truth)


def live(reports: Reports, truth: Truth) -> float:
    """The network of a stream that never pauses, and so is not settled. A settled one is that of `batch`."""
    engine = Engine(model="timed")
    for report in sorted(reports, key=lambda report: report[2]):
        engine.ingest(*report)
    return score(engine.network(), truth)


def commonest(place: int, reports: Reports, truth: Truth) -> float:
    """A simple rule: each report comes from the one at this place among those before it, first or last."""
    pairs = Counter(
        (before[place], node)
        for trace in traces(reports)
        for node, time in trace.items()
        if (before := [other for other, earlier in trace.items() if earlier < time])
    )
    return evaluate([pair for pair, _ in pairs.most_common(len(truth))], truth).f1


def always_before(reports: Reports, truth: Truth) -> float:
    """A simple rule: the nodes that are earlier in every trace of a target, less those that others imply."""
    sources: dict[str, set[str]] = {}
    for trace in traces(reports):
        for node, time in trace.items():
            sources[node] = {other for other in sources.get(node, trace) if trace.get(other, time) < time}
    nearest = {node: own.difference(*map(sources.__getitem__, own)) for node, own in sources.items()}
    return evaluate([(source, node) for node, own in nearest.items() for source in own], truth).f1


def traces(reports: Reports) -> Iterable[dict[str, float]]:
    """Each marker's nodes with their first times, in order."""
    found = defaultdict[str, dict[str, float]](dict)
    for marker, node, time in sorted(reports, key=lambda report: report[2]):
        found[marker].setdefault(node, time)
    return found.values()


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
    parser.add_argument("--live", action="store_true", help="also score a timed stream before it settles")
    parser.add_argument("--rules", action="store_true", help="also score three simple rules")
    cases.add_argument(parser)
    peers.add_arguments(parser)
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")

    methods: dict[str, Method] = {f"`{model}`": partial(batch, model) for model in ("cover", "mdl", "timed")}
    if args.live:
        methods["`timed`, unsettled"] = live
    ours = dict(methods)  # The peers must be told how many edges there are, so they get no null case.
    if args.rules:
        methods |= {"last before": partial(commonest, -1), "first": partial(commonest, 0)}
        methods["always before"] = always_before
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

    scores, counts = [], {}
    for name in names:
        if name in folders:
            runs = [(cases.reports(folders[name]), cases.truth(folders[name]))]
        else:
            generated = (WORLDS[name].case(seed) for seed in range(1, args.seeds + 1))
            runs = [(case.reports, set(case.truth)) for case in generated]
        if not runs[0][1]:
            counts[name] = [max(method(*run) for run in runs) for method in ours.values()]
            continue
        if not scores:
            print_header("case", methods)
        scores.append([fmean(method(*run) for run in runs) for method in methods.values()])
        print_row(name, scores[-1], ".3f")
    if scores:
        print_row("mean", map(fmean, zip(*scores, strict=True)), ".3f")
    if counts:
        print_header("false edges", ours, gap=bool(scores))
        for name, row in counts.items():
            print_row(name, row, ",")


def print_header(title: str, methods: dict[str, Method], gap: bool = False) -> None:
    print("\n" * gap + f"| {title} | {' | '.join(methods)} |\n|{'---|' * (len(methods) + 1)}")


def print_row(name: str, values: Iterable[float], style: str) -> None:
    print(f"| {name} | {' | '.join(format(value, style) for value in values)} |", flush=True)


if __name__ == "__main__":
    main()
