"""The inputs that hurt, each at two sizes. Four times the reports take 4 times as long if the cost is linear,
and 16 if it is quadratic. The last column counts the edges that the updates of `ingest` name, which no exact
engine can avoid. The model is `mdl`. `reconstruct` is timed without its verdict, whose cost hardly grows."""

import argparse
import random
import time
from collections.abc import Callable
from functools import partial

from benchmarks.peers import Report
from netcover.core import Engine, Simulator
from netcover.core._finished import infer
from netcover.core._settings import Settings

Make = Callable[[int, random.Random], list[Report]]


def into_one_node(traces: list[list[str]]) -> list[Report]:
    """For each trace, its sources and then the busy node."""
    return [
        (f"m{marker}", node, marker + (node == "busy") / 2)
        for marker, sources in enumerate(traces)
        for node in [*sources, "busy"]
    ]


def duel(size: int, rng: random.Random) -> list[Report]:
    return into_one_node([list(["AB", "B", "B", "A", "A"][at % 5]) for at in range(size * 5 // 11)])


def noisy_duel(size: int, rng: random.Random, repeats: int = 1) -> list[Report]:
    turns = (["AB", "B", "B", "A", "A"][at % 5] for at in range(size * 5 // 16))
    return into_one_node([[*sources, f"n{at // repeats}"] for at, sources in enumerate(turns)])


def star(size: int, rng: random.Random) -> list[Report]:
    return into_one_node([[f"n{rng.random()}"] for _ in range(size // 2)])


def lottery(size: int, rng: random.Random) -> list[Report]:
    return into_one_node([[f"n{n}" for n in rng.sample(range(3000), 3)] for _ in range(size // 4)])


def reversed_stream(size: int, rng: random.Random) -> list[Report]:
    return list(Simulator(loss=0.1, seed=1).reports(size // 5))[:size][::-1]


def one_marker(size: int, rng: random.Random) -> list[Report]:
    return [("m", f"n{rng.random()}", at) for at in range(size)]


def many_nodes(size: int, rng: random.Random) -> list[Report]:
    return [(f"m{at // 4}", f"n{at // 2 if at % 2 else rng.randrange(size // 2)}", at) for at in range(size)]


STRAINS: dict[str, tuple[Make, int]] = {
    "two sources overtake each other": (duel, 400_000),
    "the same, and no two reports have the same candidates": (noisy_duel, 80_000),
    "the same, and each further source comes 40 times": (partial(noisy_duel, repeats=40), 80_000),
    "ever new sources of one node": (star, 400_000),
    "one node, each time after 3 random sources of 3,000": (lottery, 60_000),
    "a reversed stream": (reversed_stream, 200_000),
    "one marker": (one_marker, 100_000),
    "one marker, reversed": (lambda size, rng: one_marker(size, rng)[::-1], 100_000),
    "a million nodes": (many_nodes, 2_400_000),
}


def measure(reports: list[Report]) -> list[float]:
    """The seconds one by one, in batches of 1,000, and at once; then the edges in the single updates."""
    single, batched, edges, moments = Engine("mdl"), Engine("mdl"), 0, [time.perf_counter()]
    for report in reports:
        update = single.ingest(*report)
        edges += len(update.added) + len(update.removed) + len(update.changed)
    moments.append(time.perf_counter())
    for start in range(0, len(reports), 1000):
        batched.ingest_many(reports[start : start + 1000])
    moments.append(time.perf_counter())
    network = infer(reports, Settings("mdl")).network
    moments.append(time.perf_counter())
    assert single.network() == batched.network() == network
    return [moments[at + 1] - moments[at] for at in range(3)] + [edges]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="run only the inputs whose description has it")
    word = parser.parse_args().word
    measure(duel(100, random.Random(0)))
    infer(one_marker(10_000, random.Random(0)), Settings("mdl"))
    print("| input | reports | `ingest` | `ingest_many` | `reconstruct` | edges in updates |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, (make, size) in STRAINS.items():
        if word in name:
            small, large = (measure(make(count, random.Random(1))) for count in (size // 4, size))
            cells = (
                f"{whole:{form}} ({whole / quarter:.0f})" if quarter else f"{whole:{form}}"
                for quarter, whole, form in zip(small, large, [".2f", ".2f", ".2f", ","], strict=True)
            )
            print(f"| {name} | {size:,} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
