"""`netcover demo --web`: a service in a temporary folder, fed from a simulation, with its page open."""

import os
import tempfile
import threading
import time
import webbrowser
from collections.abc import Iterable
from dataclasses import asdict
from itertools import islice

from ...core._settings import Settings
from ...stream._contracts import Delivery, Source
from .._cli._serve import build
from .._terminal import say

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
) -> None:
    """Serve on loopback until a signal comes. Nothing is left on disk."""

    def announce(url: str) -> None:
        say(f"the demo is at {url} (Ctrl-C ends it)")
        if open_browser:
            # Opening a browser can block until it is closed.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    # `serve` reads its flags from the environment too, and simulated reports must reach no real broker.
    for name in [name for name in os.environ if name.startswith("NETCOVER_")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="netcover-demo-") as folder:
        flags = {"state": folder, "host": "127.0.0.1", "port": port, **asdict(settings)}
        arguments = [
            f"--{name.replace('_', '-')}={value}" for name, value in flags.items() if value is not None
        ]
        source = Paced(reports, rate)
        build(arguments, extend=lambda service: service.loop.sources.append(source)).run(
            on_listening=announce
        )
