"""`netcover demo`: simulate a network, stream its reports, and show it being recovered."""

import os
import tempfile
import threading
import time
import webbrowser
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import click
from click.core import ParameterSource

from ....core import Simulator
from ....core._engine import new_engine
from ....core._models import AUTO, EVENT_MODELS, LIVE_MODELS
from ....core._paper._simulate import Report
from ....core._settings import Settings
from ....stream._contracts import Delivery, Source
from ..._terminal import say
from .._flags._engine import EngineFlags, engine_flags
from ._simulate import simulator_for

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
@engine_flags([AUTO, *(model for model in LIVE_MODELS if model not in EVENT_MODELS)])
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
        if loss == 1:
            raise click.UsageError("with --loss 1 there would be no reports to show")
        settings = replace(settings, window=settings.window or markers)
        known = click.get_current_context().params["known"]
        run_demo(_changing(simulator, markers), settings, port=port, open_browser=not no_browser, known=known)
    else:
        from .._animation import show

        show(simulator, new_engine(settings), markers, loss)


def _changing(simulator: Simulator, markers: int) -> Iterator[Report]:
    while True:
        yield from simulator.reports(markers, finish=False)
        simulator.rewire(_WEB_REWIRED)


_STEP_SECONDS = 0.1


class Paced(Source):
    """Hands over `rate` reports a second. Time lost to a pause is not made up."""

    name = "demo"

    def __init__(self, reports: Iterable[tuple[str, str, float]], rate: float) -> None:
        self._reports = iter(reports)
        self._size = max(1, round(rate * _STEP_SECONDS))
        self._interval = self._size / rate
        self._due = 0.0

    def poll(self, timeout: float) -> Delivery | None:
        time.sleep(min(max(self._due - time.monotonic(), 0), timeout))
        if (now := time.monotonic()) < self._due:
            return None
        self._due = max(self._due + self._interval, now)
        reports = list(islice(self._reports, self._size))
        return Delivery(reports) if reports else None


def run_demo(
    reports: Iterable[tuple[str, str, float]],
    settings: Settings,
    rate: float = 150.0,
    port: int = 0,
    open_browser: bool = True,
    known: str | None = None,
) -> None:
    """Serve on loopback until a signal comes. Nothing is left on disk."""
    from ._serve import build

    def announce(url: str) -> None:
        say(f"the demo is at {url} (Ctrl-C ends it)")
        if open_browser:
            # Opening a browser can block until it is closed.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    # `serve` reads its flags from the environment too, and simulated reports must reach no real broker.
    for name in [name for name in os.environ if name.startswith("NETCOVER_")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="netcover-demo-") as folder:
        flags = {
            "state": folder,
            "host": "127.0.0.1",
            "port": port,
            "model": AUTO if settings.auto else settings.model,
            "known": known,
        }
        flags |= {name: getattr(settings, name) for name in ("window", "lookback", "max_lag")}
        arguments = [
            f"--{name.replace('_', '-')}={value}" for name, value in flags.items() if value is not None
        ]
        source = Paced(reports, rate)
        build(arguments, extend=lambda service: service.loop.sources.append(source)).run(
            on_listening=announce
        )
