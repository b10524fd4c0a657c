"""`netcover evaluate`: a network's scores against the true one, with the paper's bounds."""

import click
import msgspec

from ....core import Evaluation, Network, evaluate
from ..._networks._reader import read_network
from ..._terminal import say
from .._flags._reader import ReaderFlags, reader_flags
from .._output import write_stdout

# Each score's key, its name in the table, and which way the paper bounds it.
_SCORES = (
    ("tp", "true positives", ">="),
    ("fp", "false positives", "<="),
    ("tpr", "true positive rate", ">="),
    ("fpr", "false positive rate", "<="),
    ("precision", "precision", ""),
    ("f1", "F1", ""),
    ("jaccard_distance", "Jaccard distance", "<="),
)


@click.command(
    epilog="""\b
Examples:
  netcover evaluate network.csv --truth case/truth.csv
  netcover infer case/events.csv --model cover |
    netcover evaluate - --truth case/truth.csv --reports case/events.csv""",
)
@click.argument("network")
@click.option("--truth", required=True, metavar="FILE", help="The true network.")
@click.option(
    "--reports",
    multiple=True,
    metavar="FILE",
    help="The reports behind the network, for its consistency and the bounds. May be repeated.",
)
@click.option(
    "--nodes",
    type=click.IntRange(min=0),
    metavar="N",
    help="The number of nodes; by default, all that are named.",
)
@click.option(
    "--format", type=click.Choice(["text", "json"]), default="text", show_default=True, help="Of the output."
)
@click.option("--raw-names", is_flag=True, help="In CSV networks, a leading ' is part of the name.")
@reader_flags()
def command(
    network: str,
    truth: str,
    reports: tuple[str, ...],
    nodes: int | None,
    format: str,
    raw_names: bool,
    reading: ReaderFlags,
) -> None:
    """Score NETWORK against the true one.

    Each is a file in a format that `infer` writes, or a CSV file of source,target; - is standard input.
    """
    if [network, truth, *reports].count("-") > 1:
        raise click.UsageError("only one file can be standard input")
    found, true = (_read(file, raw_names) for file in (network, truth))
    result = evaluate(found, true, reading.read(reports) if reports else None, nodes=nodes)
    if found.edges and true.edges and _names(found).isdisjoint(_names(true)):
        say(
            f"warning: the networks have no node in common; {network} has {found.edges[0].source!r}, "
            f"and {truth} has {true.edges[0].source!r}"
        )
    if result.unexplained_by_truth:
        say(
            "warning: the bounds assume no loss, and need not hold here: no true edge explains "
            f"{result.unexplained_by_truth:,} of the reports, so some were lost or the truth is incomplete"
        )
    write_stdout(_json(result) if format == "json" else _table(result).encode())


def _read(file: str, raw_names: bool) -> Network:
    network = read_network(file, raw_names=raw_names)
    if loops := sum(edge.source == edge.target for edge in network.edges):
        say(f"{file}: edges from a node to itself are left out ({loops:,})")
    return network


def _names(network: Network) -> set[str]:
    return {name for edge in network.edges for name in (edge.source, edge.target)}


def _json(result: Evaluation) -> bytes:
    keys = [key for key, _, _ in _SCORES] + (["consistent", "bounds"] if result.bounds else [])
    return msgspec.json.encode({key: getattr(result, key) for key in keys}) + b"\n"


def _table(result: Evaluation) -> str:
    bounds = result.bounds
    rows = [("", "score", "bound on the whole cover")] if bounds else []
    for key, label, way in _SCORES:
        bound = f"{way} {_number(getattr(bounds, key))}" if bounds and way else ""
        rows.append((label, _number(getattr(result, key)), bound))
    rows.append(("nodes", _number(result.nodes), ""))
    if bounds:
        rows.append(("consistent", "yes" if result.consistent else "no", ""))
        rows += [("H1", _number(bounds.h1), ""), ("H2", _number(bounds.h2), "")]
    return "".join(f"{label:<20} {value:>9}   {bound}".rstrip() + "\n" for label, value, bound in rows)


def _number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if 0 < abs(value) < 0.001:
        return f"{value:#.2g}"  # False positive rates are often this small.
    return f"{value:.4f}" if abs(value) < 100 else f"{value:,.1f}"
