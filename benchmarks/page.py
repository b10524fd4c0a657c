"""How soon the page shows a new edge, and how long it keeps its user waiting, as the network grows.

A service holds a simulated network and takes 1,000 further reports a second. Now and then a report makes
a new edge, and the clock runs from before it is sent until the page lists it among the recent changes.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from itertools import islice

from playwright.sync_api import Browser, sync_playwright

from netcover.connectors._cli._commands._demo import Paced
from netcover.connectors._cli._commands._serve import build
from netcover.core import Simulator
from netcover.stream._contracts import Delivery

_WATCH_PAUSES = """() => {
    window.pauses = [0];
    const note = (list) => pauses.push(...list.getEntries().map(({ duration }) => duration));
    new PerformanceObserver(note).observe({ type: "longtask" });
}"""


def measure(browser: Browser, nodes: int, probes: int) -> str:
    reports: Iterator[tuple[str, str, float]] = Simulator(nodes, degree=1.6, seed=1).reports()
    backlog = list(islice(reports, 25 * nodes))
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--state", folder, "--port", 0, "--model", "cover"]
        server = build(flags, lambda service: service.loop.sources.append(Paced(reports, 1000)))
        server.start()
        loop, page = server.service.loop, browser.new_page(viewport={"width": 1440, "height": 900})
        try:
            loop.submit("backlog", Delivery(backlog)).result()
            page.goto(server.url)
            page.locator("#edge-table tbody tr").first.wait_for()
            page.wait_for_timeout(3000)
            edges = page.inner_text("#count-edges")
            page.evaluate(_WATCH_PAUSES)
            waits = []
            for probe in range(probes):
                page.wait_for_timeout(400 + 37 * probe)  # Out of step with the page's own rhythm.
                began = time.perf_counter()
                loop.submit("probe", Delivery([(f"probe {probe}", f"p{probe}-{at}", at) for at in (0, 1)]))
                page.wait_for_function(
                    "name => document.getElementById('change-table').textContent.includes(name)",
                    arg=f"p{probe}-1",
                )
                waits.append(1000 * (time.perf_counter() - began))
            pause = max(page.evaluate("pauses"))
        finally:
            page.close()
            server.stop()
    return f"| {edges} | {statistics.median(waits):.0f} | {max(waits):.0f} | {pause:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chromium", default=shutil.which("chromium"), help="the browser's program")
    parser.add_argument("--probes", type=int, default=15, help="new edges to time for each network")
    args = parser.parse_args()
    print("| edges | median wait, ms | longest wait, ms | longest pause over 50 ms |\n|---|---|---|---|")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=args.chromium)
        for nodes in (100, 14_000):
            print(measure(browser, nodes, args.probes), flush=True)


if __name__ == "__main__":
    main()
