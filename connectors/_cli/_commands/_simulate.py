"""`netcover simulate`: reports from a known network, as two files or as a stream."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click
import msgspec

from ....core import Simulator
from ....core._intake._rules import as_flag
from ....core._paper._simulate import Report
from ..._networks._csv import cell
from ..._terminal import say
from .._output import FOLDER, check_destinations, write_file, write_stdout

_CHUNK = 4096
_WRITES_A_SECOND = 50


@click.command(
    epilog="""\b
Examples:
  netcover simulate --nodes 100 --markers 1000 --loss 0.1 --seed 1 -o case
  netcover simulate --network mine.csv --p-infect 0.3 -o case
  netcover simulate --endless --rate 500 --rewire-at 2000 | netcover stream --window 1000""",
)
@click.option("--nodes", type=int, metavar="N", help="The size of the random network.  [default: 100]")
@click.option("--degree", type=float, metavar="D", help="Each edge has probability D/N.  [default: 2]")
@click.option("--network", metavar="FILE", help="Spread over this network instead of a random one.")
@click.option("--markers", type=click.IntRange(min=0), metavar="M", help="How many markers; 1000 by default.")
@click.option(
    "--p-infect",
    type=float,
    metavar="P",
    help="The chance to pass a marker on, for each edge and step.  [default: 0.1]",
)
@click.option(
    "--p-recover",
    type=float,
    metavar="P",
    help="The chance to recover, for each node and step.  [default: 0.1]",
)
@click.option("--loss", default=0.0, show_default=True, metavar="P", help="The chance that a report is lost.")
@click.option("--seed", default=0, show_default=True, metavar="S", help="The same seed gives the same bytes.")
@click.option(
    "--rewire-at",
    type=click.IntRange(min=1),
    multiple=True,
    metavar="M",
    help="Move some edges after M markers. May be repeated.",
)
@click.option("--rewire-share", type=float, metavar="P", help="The share of edges that move.  [default: 0.5]")
@click.option(
    "-o",
    "--output",
    type=FOLDER,
    metavar="DIR",
    help="Write events.csv and truth.csv here instead of printing JSON Lines.",
)
@click.option("--endless", is_flag=True, help="Print until interrupted.")
@click.option("--rate", type=float, metavar="N", help="Print N reports a second.")
@click.option(
    "--truth",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="While printing, keep the true network in this CSV file.",
)
@click.option("--raw-names", is_flag=True, help="In CSV networks, a leading ' is part of the name.")
def command(
    nodes: int | None,
    degree: float | None,
    network: str | None,
    markers: int | None,
    p_infect: float | None,
    p_recover: float | None,
    loss: float,
    seed: int,
    rewire_at: tuple[int, ...],
    rewire_share: float | None,
    output: Path | None,
    endless: bool,
    rate: float | None,
    truth: Path | None,
    raw_names: bool,
) -> None:
    """Make reports from a known network.

    At each step one marker starts at a random node. An infected node passes it along each of its edges with
    one probability, and then recovers for good with another. Reports come in order of time.

    A --network with probabilities and delays spreads by those, unless --p-infect or --p-recover is given.
    """
    if output and (endless or rate is not None or truth):
        raise click.UsageError("--endless, --rate and --truth are for printing, so they do not go with -o")
    if endless and markers is not None:
        raise click.UsageError("give --markers or --endless, not both")
    if endless and loss == 1:
        raise click.UsageError("with --loss 1, --endless would never give a report")
    if network is not None and (nodes is not None or degree is not None):
        raise click.UsageError("--network has its own nodes and degree, so leave out --nodes and --degree")
    if markers is None and not endless:
        markers = 1000
    if rate is not None and not 0 < rate < math.inf:
        raise click.UsageError(f"--rate must be a positive number, not {rate:g}")
    if rewire_share is not None and not (rewire_at and 0 <= rewire_share <= 1):
        raise click.UsageError("--rewire-share must be between 0 and 1, and needs --rewire-at")
    if rewire_at and markers is not None and max(rewire_at) >= markers:
        raise click.UsageError(f"--rewire-at {max(rewire_at)} is never reached with {markers} markers")

    given = None
    if network is not None:
        from ..._networks._reader import read_network

        check_destinations([network], truth)
        given = read_network(network, raw_names=raw_names)
    simulator = simulator_for(
        nodes=nodes,
        degree=degree,
        network=given,
        p_infect=p_infect,
        p_recover=p_recover,
        loss=loss,
        seed=seed,
    )
    files: dict[str, bytes] = {}

    def keep_truth() -> None:
        if truth:
            write_file(truth, _truth_csv(simulator, raw_names))

    def rewire(after: int) -> None:
        files[f"truth-before-{after}.csv"] = _truth_csv(simulator, raw_names)
        simulator.rewire(0.5 if rewire_share is None else rewire_share)
        keep_truth()

    reports = chain.from_iterable(_stages(simulator, markers, sorted(set(rewire_at)), rewire))
    if output is None:
        keep_truth()
        _print(reports, rate)
        return
    files["events.csv"], count = _events_csv(reports, simulator.nodes)
    files["truth.csv"] = _truth_csv(simulator, raw_names)
    output.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        write_file(output / name, data)
    say(
        f"wrote {count:,} reports to {output / 'events.csv'} "
        f"and {len(simulator.truth):,} edges to {output / 'truth.csv'}"
    )


def _stages(
    simulator: Simulator, markers: int | None, changes: Sequence[int], rewire: Callable[[int], None]
) -> Iterator[Iterator[Report]]:
    done = 0
    for change in changes:
        yield simulator.reports(change - done, finish=False)
        rewire(change)
        done = change
    yield simulator.reports(None if markers is None else markers - done)


def _print(reports: Iterator[Report], rate: float | None) -> None:
    size = _CHUNK if rate is None else min(_CHUNK, math.ceil(rate / _WRITES_A_SECOND))
    encode, start, sent = msgspec.json.Encoder().encode_lines, time.monotonic(), 0
    while chunk := [{"marker": m, "node": node, "time": step} for m, node, step in islice(reports, size)]:
        while rate and (early := start + sent / rate - time.monotonic()) > 0:
            time.sleep(min(early, 60))
        write_stdout(encode(chunk))
        sent += len(chunk)


def _events_csv(reports: Iterator[Report], nodes: Sequence[str]) -> tuple[bytes, int]:
    # Readers of reports take names as they stand, so these get no guard.
    cells = {node: cell(node, raw_names=True) for node in nodes}
    parts, count = [b"marker,node,time\n"], 0
    while lines := [f"{marker},{cells[node]},{step}\n" for marker, node, step in islice(reports, _CHUNK)]:
        parts.append("".join(lines).encode())
        count += len(lines)
    return b"".join(parts), count


def _truth_csv(simulator: Simulator, raw_names: bool) -> bytes:
    lines = (f"{cell(source, raw_names)},{cell(target, raw_names)}\n" for source, target in simulator.truth)
    return ("source,target\n" + "".join(lines)).encode()


def simulator_for(**flags: Any) -> Simulator:
    """An impossible value is wrong use, as it is for any other flag."""
    try:
        return Simulator(**flags)
    except ValueError as error:
        if not (match := re.match(r"(\w+)( must .*)", str(error))):
            raise
        raise click.UsageError(as_flag(match[1]) + match[2]) from None
