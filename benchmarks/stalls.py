"""How long each route of a large service takes, and the longest that a report waits meanwhile.

    python -m benchmarks.stalls --cases DIR --log DIR [--models events mdl]

`--log` is a folder with a large log.csv, for `events`. The other models get the case speed-wide. Single
reports go on throughout, so the service also fits and judges as it would.
"""

import argparse
import gc
import json
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from http.client import HTTPConnection
from itertools import cycle
from pathlib import Path
from urllib.parse import urlencode

import psutil

from benchmarks import cases, processes
from benchmarks.service import Report, Served, encode, events_in, serve
from netcover.core._models import LIVE_MODELS, MODELS

CLIENTS = 50
PAUSE = 0.01  # Between two single reports.


def routes(model: str, report: Report, edge: dict[str, str]) -> Iterator[tuple[str, bytes | None]]:
    """Each route that this model answers, with the body if it is posted."""
    marker, node, at = report
    pair = {end: edge[end] for end in ("source", "target")}
    paths = ["/", "/healthz", "/readyz", "/metrics", "/verdict", "/updates", "/_page/status", "/_page/known"]
    paths += [f"/network?format={format}" for format in ("json", "csv", "graphml", "dot", "snap")]
    paths += [f"/explain?{urlencode(names)}" for names in (pair, {"marker": marker}, {"node": node})]
    paths += ["/explain?node=unknown", "/explain?marker=unknown", "/leaders", "/causes", "/causes?format=csv"]
    if MODELS[model].repeats:
        event = urlencode({"place": marker, "kind": node, "time": at})
        paths += ["/storms", "/storm?row=0", "/links", "/_page/storms", f"/_page/storm?{event}"]
    else:
        paths += [f"/forecast?{urlencode({'marker': marker})}", "/running"]
        yield "/forecast", json.dumps({"trace": [[node, at]]}).encode()
    yield from ((path, None) for path in paths)
    for path in "/_page/preview", "/_page/file":
        yield path, f"marker,node,time\n{marker},{node},{at}\n".encode()
    if MODELS[model].fitted:
        yield from (("/changes", None), ("/_page/changes", None), ("/known", None))
        yield "/known", json.dumps(pair | {"known": "yes"}).encode()


def fetch(port: int, path: str, body: bytes | None = None) -> str:
    """Read all of the answer, or of a stream its first event."""
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET" if body is None else "POST", path, body)
        reply = connection.getresponse()
        if path == "/updates":
            size = len(reply.readline())
        else:
            size = sum(map(len, iter(partial(reply.read, 1 << 16), b"")))
        assert reply.status == (404 if "unknown" in path else 200), (path, reply.status)
        return f"{size / 1e3:,.0f} kB"


def never_read(port: int, path: str, stack: ExitStack) -> str:
    """The clients come some reports apart, so that no two ask about the same moment."""
    clients = []
    for _ in range(CLIENTS):
        clients.append(stack.enter_context(socket.create_connection(("127.0.0.1", port))))
        clients[-1].sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        time.sleep(2 * PAUSE)
    assert {client.recv(12) for client in clients} == {b"HTTP/1.1 200"}
    time.sleep(5)  # For the service to fill the sockets.
    return ""


def at_rest(service: Served) -> float:
    """Its mebibytes, without those of a fit."""
    service.settle()
    return psutil.Process(service.pid).memory_info().rss / 2**20


def meanwhile(service: Served, reports: Iterator[Report], name: str, work: Callable[[], object]) -> float:
    """Send single reports until the work is done, and return the longest wait."""
    waits, started = [], time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(lambda: (work(), time.perf_counter() - started))
        while not (waits and outcome.done()):
            body, sent = encode([next(reports)]), time.perf_counter()
            assert service.ask("/reports", body)["accepted"] == 1
            waits.append(time.perf_counter() - sent)
            time.sleep(PAUSE)
    note, seconds = outcome.result()
    print(f"| {name} | {seconds:.2f} | {max(waits) * 1e3:.0f} | {note} |", flush=True)
    return max(waits)


def measure(service: Served, model: str, kept: list[Report], later: list[Report], state: Path) -> None:
    print(
        f"\n| {model}, {len(kept):,} reports | seconds | longest wait of a report, ms | |\n|---|---|---|---|"
    )
    timed = partial(meanwhile, service, cycle(later))
    waits = [timed("no question", lambda: time.sleep(5) or "")]
    for path, body in routes(model, kept[-1], service.ask("/network")["edges"][0]):
        waits.append(timed(f"{'POST' if body else 'GET'} {path}", partial(fetch, service.port, path, body)))
    with tempfile.TemporaryDirectory() as copy:
        waits.append(timed("netcover backup", partial(processes.once, "backup", "--state", state, copy)))
    name, before = f"{CLIENTS} clients of /causes that never read", at_rest(service)
    with ExitStack() as stack:
        waits.append(timed(name, partial(never_read, service.port, "/causes", stack)))
        print(f"\n{model}: {name} add {at_rest(service) - before:,.0f} MiB to {before:,.0f}")
    print(f"{model}: the longest wait of all is {max(waits) * 1e3:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how long questions hold up a service's reports.")
    cases.add_argument(parser)
    parser.add_argument("--log", type=Path, metavar="DIR", help="for events: a folder with a large log.csv")
    parser.add_argument("--models", nargs="+", choices=LIVE_MODELS, default=LIVE_MODELS)
    parser.add_argument("--reports", type=int, default=1_000_000, help="how many to keep")
    arguments = parser.parse_args()
    for model in arguments.models:
        if not MODELS[model].repeats:
            reports = cases.reports(cases.find("speed-wide", arguments.cases))
        elif arguments.log:
            reports = events_in(arguments.log)
        else:
            print(f"{model} is left out: give --log DIR")
            continue
        kept, later = reports[: arguments.reports], reports[arguments.reports :]
        assert later, f"it takes more than {arguments.reports:,} reports"
        gc.freeze()  # Or this client's own collections would count as waits.
        with tempfile.TemporaryDirectory() as state:
            with serve(Path(state), "--model", model) as service:
                service.send(kept)
                service.settle()
                time.sleep(1)  # For the fit to be stored, as the service ends by `kill -9`.
            with serve(Path(state), "--model", model) as service:
                print(f"\n{model}: {service.restart()}")
                measure(service, model, kept, later, Path(state))


if __name__ == "__main__":
    main()
