"""Print each case's verdict under `timed`, and how often `check` picks the model with the best F1.

A generated case is run with each seed, and a case in a `--cases` folder once, in place of a generated one of
its name. With `--cost`, time whole processes instead: the verdict's share of `infer`, and `check`.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks import cases, worlds
from benchmarks.processes import cost
from netcover.core import check, evaluate, reconstruct

Reports = list[tuple[str, str, float]]
Truth = set[tuple[str, str]]

FIRM, NEARLY = 0.75, 0.02


@dataclass(frozen=True)
class Topics:
    """No network. Each node has a rate, a speed and a topic, and mostly reports the markers of that topic."""

    topics: int = 5
    nodes: int = 100
    markers: int = 3000

    def case(self, seed: int) -> worlds.Case:
        rng = np.random.default_rng(seed)
        rate, delay = rng.lognormal(size=(2, self.nodes))
        same = rng.integers(self.topics, size=(self.markers, 1)) == rng.integers(self.topics, size=self.nodes)
        expected = rng.lognormal(size=(self.markers, 1)) * rate * (0.01 + 0.03 * self.topics * same)
        marker, node = np.nonzero(rng.exponential(size=same.shape) < expected)
        time = marker + rng.exponential(delay[node])
        return worlds.Case([(f"m{marker[r]}", f"n{node[r]}", float(time[r])) for r in np.argsort(time)], {})


WORLDS = worlds.WORLDS | {"null-topics": Topics()}


class Run(NamedTuple):
    """With a known network: each model's `f1`, and the `precision` of all edges and of the firm ones."""

    verdict: str
    best: str | None
    loss: float | None
    f1: dict[str, float]
    precision: tuple[float, float] | None

    @property
    def behind(self) -> float:
        return max(self.f1.values()) - self.f1.get(str(self.best), 0.0)


def run(reports: Reports, truth: Truth) -> Run:
    found = check(reports)
    f1, precision = {}, None
    if truth:
        pairs = [(edge.source, edge.target) for edge in found.edges]
        for score in found.models:
            network = pairs if score.name == found.model else reconstruct(reports, score.name)
            f1[score.name] = evaluate(network, truth).f1
        if firm := [pair for pair, edge in zip(pairs, found.edges, strict=True) if edge.stability >= FIRM]:
            precision = fmean(pair in truth for pair in pairs), fmean(pair in truth for pair in firm)
    return Run(found.models[-1].verdict, found.best, found.limits.loss, f1, precision)


def inputs(name: str, folder: Path | None, seeds: int) -> Iterator[tuple[Reports, Truth]]:
    if folder is not None:
        yield cases.reports(folder), cases.truth(folder) if (folder / "truth.csv").exists() else set()
        return
    for seed in range(1, seeds + 1):
        case = WORLDS[name].case(seed)
        yield case.reports, set(case.truth)


def tally(words: Iterable[object]) -> str:
    counts = Counter(words)
    return ", ".join(f"{word} ({count})" if len(counts) > 1 else str(word) for word, count in counts.items())


def mean(figures: Iterable[float | None]) -> str:
    known = [figure for figure in figures if figure is not None]
    return f"{fmean(known):.2f}" if known else "-"


def print_choices(named: dict[str, Path | None], seeds: int) -> None:
    print("| case | verdict | `best` | its F1 | best F1 | loss |\n|---|---|---|---|---|---|")
    known: list[Run] = []
    for name, folder in named.items():
        runs = [run(*given) for given in inputs(name, folder, seeds)]
        known += (scored := [one for one in runs if one.f1])
        cells = (
            tally(one.verdict for one in runs),
            tally(one.best or "none" for one in runs),
            mean(max(one.f1.values()) - one.behind for one in scored),
            mean(max(one.f1.values()) for one in scored),
            mean(one.loss for one in runs),
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    if known:
        print(
            f"\n`best` has the best F1 in {sum(one.behind == 0 for one in known)} of {len(known)} runs "
            f"with a known network, and is within {NEARLY} of it in "
            f"{sum(one.behind <= NEARLY for one in known)}."
        )
    if precisions := [one.precision for one in known if one.precision]:
        every, firm = map(mean, zip(*precisions, strict=True))
        print(f"Of its edges {every} are true, and of its firm edges {firm}.")


def print_costs(named: dict[str, Path | None]) -> None:
    for name, folder in named.items():
        with TemporaryDirectory() as scratch:
            if folder is None:
                worlds.write(WORLDS[name].case(1), folder := Path(scratch))
            file = folder / "events.csv"
            judged, bare = (cost("infer", file, *flags, runs=9).seconds for flags in ([], ["--no-verdict"]))
            timed, checked = cost("infer", file, "--model", "timed", runs=1), cost("check", file, runs=1)
        print(
            f"{name}: the verdict is {1 - bare / judged:.0%} of infer's {judged:.2f} s; "
            f"check takes {checked}, {checked.seconds / timed.seconds:.1f} times infer --model timed",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="default: the speed cases only with --cost")
    parser.add_argument("--seeds", type=int, default=3, help="of each generated case (default: 3)")
    parser.add_argument("--cost", action="store_true", help="measure time, not accuracy")
    cases.add_argument(parser)
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    known: dict[str, Path | None] = dict.fromkeys(WORLDS) | cases.available(args.cases)
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"no such case: {', '.join(unknown)}")
    names = args.names or [name for name in known if name.startswith("speed-") == args.cost]
    named = {name: known[name] for name in names}
    if args.cost:
        print_costs(named)
    else:
        print_choices(named, args.seeds)


if __name__ == "__main__":
    main()
