"""The demo in a terminal: a hidden network filling in as its reports arrive, and then the score."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ...core import Engine, Evaluation, Network, Simulator, evaluate
from ...core._engine import driver_of, ingest_each, model_of, new_engine, settings_of
from ...core._paper._experiments import marker_counts

_WITHHELD = "no network pays for itself yet"
_FRAMES = 120
_SECONDS_A_FRAME = 0.05
_COLUMN_WIDTH = 26
_FULL_COLUMN = 12
_OTHER_LINES = 12  # What a frame and the closing words need besides the network.


class _Moment(NamedTuple):
    markers: int
    reports: int
    network: Network
    score: Evaluation


def show(simulator: Simulator, engine: Engine, markers: int, loss: float) -> None:
    """Animate the recovery on a terminal; anywhere else, print a few lines of it without waiting."""
    size = f"{len(simulator.nodes):,} nodes and {len(simulator.truth):,} edges"
    lost = f", and {loss * 100:g}% of the reports are lost" if loss else ""
    print(f"Markers spread over a hidden network of {size}.")
    print(f"netcover sees only who reported what and when{lost}.\n", flush=True)
    # A first run compiles here, before the picture begins, and on an engine that Ctrl-C may tear.
    list(ingest_each(new_engine(settings_of(engine)), Simulator(nodes=10, p_infect=0.3).reports(30), False))
    console = Console(stderr=True, highlight=False)
    if sys.stdout.isatty() and console.is_interactive:
        _animate(console, simulator, engine, markers)
    else:
        _tabulate(simulator, engine, markers)
    print(f"\n{_verdict(simulator, engine)}")
    print("Next: `netcover demo --web` in a browser, `netcover infer FILE` on your data.")


def _moments(simulator: Simulator, engine: Engine, counts: Sequence[int]) -> Iterator[_Moment]:
    done = 0
    for count in counts:
        engine.ingest_many(simulator.reports(count - done, finish=count == counts[-1]))
        if count == counts[-1] or driver_of(engine).fitted:
            engine.settle()
        done, network = count, engine.network()
        yield _Moment(count, engine.seq, network, evaluate(network, simulator.truth))


def _tabulate(simulator: Simulator, engine: Engine, markers: int) -> None:
    print(f"{'markers':>9} {'reports':>9} {'true edges':>12} {'false edges':>12} {'F1':>6}")
    for count, reports, network, score in _moments(simulator, engine, marker_counts(markers)):
        found = f"  {_WITHHELD}" if network.withheld else f"{score.tp:>12,} {score.fp:>12,} {score.f1:>6.2f}"
        print(f"{count:>9,} {reports:>9,} {found}", flush=True)


def _animate(console: Console, simulator: Simulator, engine: Engine, markers: int) -> None:
    # Most edges are found early, so the stream starts slowly and speeds up.
    counts = sorted({round(markers ** (frame / _FRAMES)) for frame in range(_FRAMES + 1)})
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        for moment in _moments(simulator, engine, counts):
            live.update(_frame(console, simulator, moment, markers), refresh=True)
            time.sleep(_FRAMES * _SECONDS_A_FRAME / max(len(counts), _FRAMES / 2))


def _frame(console: Console, simulator: Simulator, moment: _Moment, markers: int) -> Group:
    plain = console.options.ascii_only
    arrow, dot, cross = ("->", ".", "!") if plain else ("→", "·", "✗")
    overflow = "crop" if plain else "ellipsis"
    lines = list(_adjacency(simulator, moment.network, arrow, dot, cross))
    columns = max(1, min(console.width // _COLUMN_WIDTH, -(-len(lines) // _FULL_COLUMN)))
    rows = min(-(-len(lines) // columns), max(3, console.height - _OTHER_LINES))
    grid, width = Table.grid(padding=(0, 1, 0, 0)), min(console.width // columns, 2 * _COLUMN_WIDTH)
    for _ in range(columns - 1):
        grid.add_column(width=width - 1, no_wrap=True, overflow=overflow)
    grid.add_column(width=console.width - width * (columns - 1), no_wrap=True, overflow=overflow)
    for row in range(rows):
        grid.add_row(*lines[row : rows * columns : rows])

    score = moment.score
    legend = Text.assemble(
        (f"{score.tp:,} found", "bold green"),
        (f"   {dot * 2} {len(simulator.truth) - score.tp:,} hidden", "dim"),
        (f"   {cross} {score.fp:,} false", "red"),
        (
            f"   ({rows * columns} of {len(lines):,} nodes shown)" if rows * columns < len(lines) else "",
            "dim",
        ),
        no_wrap=True,
    )
    if moment.network.withheld:
        legend = Text(_WITHHELD, "dim", no_wrap=True)
    progress = Table.grid(padding=(0, 2, 0, 0))
    progress.add_row(
        ProgressBar(markers, moment.markers, width=min(23, console.width // 4), finished_style="green"),
        Text(f"{moment.markers:,} markers, {moment.reports:,} reports", no_wrap=True),
    )
    return Group(grid, "", progress, legend)


def _adjacency(simulator: Simulator, network: Network, arrow: str, dot: str, cross: str) -> Iterator[Text]:
    """A line for each node. A true edge has a fixed place in it, and is dots until it is found."""
    found = {(edge.source, edge.target) for edge in network.edges}
    truth, width = simulator.truth, len(simulator.nodes[-1])
    targets: dict[str, list[tuple[str, str]]] = {node: [] for node in simulator.nodes}
    for source, target in truth:
        seen = (source, target) in found
        targets[source].append((f" {target}", "green") if seen else (f" {dot * len(target)}", "dim"))
    for source, target in sorted(found.difference(truth)):
        targets[source].append((f" {cross}{target}", "red"))
    for source, parts in targets.items():
        yield Text.assemble(f"{source:>{width}}", (f" {arrow}" if parts else "", "dim"), *parts)


def _verdict(simulator: Simulator, engine: Engine) -> str:
    network = engine.network()
    score = evaluate(network, simulator.truth)
    verdict = (
        f"Score: {score.tp:,} of {len(simulator.truth):,} true edges and {score.fp:,} false. "
        f"F1 {score.f1:.2f}, Jaccard distance {score.jaccard_distance:.2f}, by the model {network.model}."
    )
    if network.withheld:
        return f"{verdict}\n{network.withheld}"
    model = model_of(engine)
    curve = model.curve()
    if curve and curve[-1].edges > len(network.edges):
        cover = [edge for node in model.kept.nodes() for edge in model.edges_into(node)]
        whole = evaluate(cover, simulator.truth)
        verdict += (
            f"\nThe shortest description cut {len(cover) - len(network.edges):,} weaker edges, "
            f"{whole.fp - score.fp:,} of them false."
        )
    return verdict
