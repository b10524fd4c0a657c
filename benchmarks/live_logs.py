"""The events a second that the model `events` takes live, through each of its doors.

    python -m benchmarks.live_logs DIR...

Each folder has a log.csv. The first figure is until the last event is taken, with the fits on the way. The
second is until the network is settled too, which no door can do faster than one fit of the whole log.
"""

import argparse
import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import processes
from benchmarks.service import Report, events_in, serve
from netcover.core import Engine


def row(name: str, events: list[Report], take: Callable[[], object], settle: Callable[[], object]) -> None:
    started = time.perf_counter()
    take()
    taken = time.perf_counter()
    settle()
    rates = (f"{len(events) / (end - started):,.0f}" for end in (taken, time.perf_counter()))
    print(f"| {name} | {' | '.join(rates)} |", flush=True)


def measure(folder: Path) -> None:
    events = events_in(folder)
    Engine("events").ingest_many(events[:3000])  # Loads the kernels.
    gc.freeze()
    print(f"\n| {folder.name}, {len(events):,} events | taken | settled |\n|---|---|---|")
    whole, parted, single = (Engine("events") for _ in range(3))
    thousands = [events[start : start + 1000] for start in range(0, len(events), 1000)]
    row("`ingest_many`, all at once", events, lambda: whole.ingest_many(events), whole.settle)
    row(
        "`ingest_many`, by thousands", events, lambda: list(map(parted.ingest_many, thousands)), parted.settle
    )
    row("`ingest`", events, lambda: [single.ingest(*event).seq for event in events], single.settle)
    assert whole.network() == parted.network() == single.network()
    with tempfile.TemporaryDirectory() as state, serve(Path(state), "--model", "events") as service:
        row("the service", events, lambda: service.send(events), service.settle)
        assert len(service.ask("/network")["edges"]) == len(whole.network().edges)
    cost = processes.once("stream", folder / "log.csv", "--model=events", "--node=alarm", "--group-by=device")
    print(f"| `stream`, as a whole process | | {len(events) / cost.seconds:,.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the model events on a stream.")
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="a folder with a log.csv")
    for folder in parser.parse_args().folders:
        measure(folder)


if __name__ == "__main__":
    main()
