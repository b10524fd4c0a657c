"""`netcover demo`: simulate a network, stream its reports, and show it being recovered."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import click
from click.core import ParameterSource

from ...core import Engine, Simulator
from ...core._simulate import Report
from ._engine_flags import EngineFlags, engine_flags
from ._simulator_flags import simulator_for

_NODES = 36  # As many as a terminal of 80 by 24 can show.
_WEB_NODES = 60
_WEB_REWIRED = 0.1


@click.command(
    epilog="""\b
Examples:
  netcover demo
  netcover demo --web
  netcover demo --loss 0.3 --model timed""",
)
@click.option(
    "--nodes",
    type=int,
    metavar="N",
    help=f"The size of the network.  [default: {_NODES}, or {_WEB_NODES} with --web]",
)
@click.option(
    "--markers",
    type=click.IntRange(min=1),
    default=1500,
    show_default=True,
    metavar="M",
    help="How many markers spread. With --web: the window, and how often some edges move.",
)
@click.option(
    "--loss", default=0.05, show_default=True, metavar="P", help="The chance that a report is lost."
)
@click.option("--seed", default=0, show_default=True, metavar="S", help="Another seed, another network.")
@engine_flags()
@click.option("--web", is_flag=True, help="Show an endless simulation in the browser, until Ctrl-C.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="PORT",
    help="For --web; by default a free one.",
)
@click.option("--no-browser", is_flag=True, help="For --web: only print the address.")
def command(
    nodes: int | None,
    markers: int,
    loss: float,
    seed: int,
    engine: EngineFlags,
    web: bool,
    port: int,
    no_browser: bool,
) -> None:
    """Watch a simulated network being recovered.

    Markers spread over a hidden random network. The engine sees only who reported which marker and when,
    and is scored against the truth at the end.
    """
    if not web and (
        no_browser or click.get_current_context().get_parameter_source("port") != ParameterSource.DEFAULT
    ):
        raise click.UsageError("--port and --no-browser need --web")
    if nodes is None:
        nodes = _WEB_NODES if web else _NODES
    simulator, settings = simulator_for(nodes=nodes, loss=loss, seed=seed), engine.settings
    if web:
        from .._page._demo import run_demo

        if loss == 1:
            raise click.UsageError("with --loss 1 there would be no reports to show")
        settings = replace(settings, window=settings.window or markers)
        run_demo(_changing(simulator, markers), settings, port=port, open_browser=not no_browser)
    else:
        from .._recovery_show import show

        show(simulator, Engine(**asdict(settings)), markers, loss)


def _changing(simulator: Simulator, markers: int) -> Iterator[Report]:
    while True:
        yield from simulator.reports(markers, finish=False)
        simulator.rewire(_WEB_REWIRED)
