"""What every command, route and Python call costs for each report, on real sets and on generated ones.

    python -m benchmarks.survey [--data DIR] [--work REGEX] [--set REGEX] [--scale N] [--minutes M]

DIR has a folder for each set, with cascades in `events.csv`, a log in `log.csv` or `alarms.csv`, or posts in
`posts.csv`. Without it, unusual generated sets stand in. At a larger scale a set happens again and again.
Beside each stands a plain generated set, whose size is within a fifth of its own.

The work runs in forks of one warm process, so no start-up is counted. Questions share the fit of one engine
or service, and commands that would repeat it ask that service. `check`, `find_causes` and the like
are timed as their commands. Costs and ratios are of processor time.
"""

import argparse
import csv
import gc
import json
import math
import multiprocessing
import os
import pickle
import re
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO, StringIO
from itertools import islice, starmap
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As in a command. numpy reads it on import.

import httpx

import netcover
from benchmarks import cases, logs, stories, worlds
from netcover.connectors._cli import run_command
from netcover.connectors._cli._commands._serve import build

Rows = list[tuple[str, str, float]]  # (marker, node, time), (place, kind, time) or (source, title, time).
Steps = Iterator[tuple[str, Callable[[], object]]]  # A name that ends in "*" is needed by the steps after it.

COLUMNS = {"cascades": ("marker", "node"), "log": ("device", "alarm"), "posts": ("source", "title")}
MOST_TIMES = 5  # As slow as on a generated set.
NOTICED = 0.1  # Seconds. The ratios of less are noise.


@dataclass
class Subject:
    """A set in a scratch folder, and the names that questions ask about: the busiest."""

    kind: str
    rows: Rows
    folder: Path

    def __post_init__(self) -> None:
        self.file, self.is_log = self.folder / "rows.csv", self.kind == "log"
        with self.file.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([(*COLUMNS.get(self.kind, COLUMNS["cascades"]), "time"), *self.rows])
        self.flags = ["--node", "alarm", "--group-by", "device"] * self.is_log
        self.marker = Counter(row[0] for row in self.rows).most_common(1)[0][0]
        (self.node, _), (self.other, _) = Counter(row[1] for row in self.rows).most_common(2)


def command(*arguments: object) -> None:
    with (
        patch.object(sys, "argv", ["netcover", *map(str, arguments)]),
        open(os.devnull, "w") as null,
        redirect_stdout(null),
        redirect_stderr(StringIO()) as said,
    ):
        if run_command():
            raise ValueError(said.getvalue())


def commands(s: Subject, cleanup: ExitStack) -> Steps:
    """A question of a file is a fit, which `infer` times, and an answer, for which `mdl` will do."""

    def of(words: str, *more: object) -> tuple[str, Callable[[], None]]:
        return f"netcover {words}", partial(command, *words.split(), *more, s.file, *s.flags)

    if s.kind == "posts":
        yield of("posts")
        yield "netcover feeds", partial(command, "feeds", *feeds_of(s, cleanup))
        return
    yield from map(of, ("infer", "stream", "check"))
    if s.is_log:
        yield of("replay")
        return
    yield from map(of, ("infer --model mdl", "infer --model naive1", "infer --model naive2", "curve"))
    yield from map(of, ("causes --model mdl", "leaders --model mdl"))
    network = s.folder / "cover.csv"
    yield "netcover infer --model cover*", of("infer --model cover", "-o", network)[1]
    yield of("evaluate", network, "--truth", network, "--reports")
    yield "read_network", partial(netcover.read_network, network)


def feeds_of(s: Subject, cleanup: ExitStack) -> list[str]:
    """The addresses of feeds on loopback, among which the posts are dealt."""
    count = 10
    for feed in range(count):
        items = [
            {"id": str(at), "title": title, "date_published": date(at)}
            for _, title, at in s.rows[feed::count]
        ]
        (s.folder / f"{feed}.json").write_text(
            json.dumps({"version": "https://jsonfeed.org/version/1.1", "items": items})
        )
    server = cleanup.enter_context(
        ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=s.folder))
    )
    Thread(target=server.serve_forever, daemon=True).start()
    cleanup.callback(server.shutdown)
    return [f"http://127.0.0.1:{server.server_port}/{feed}.json" for feed in range(count)]


def date(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def calls(s: Subject, cleanup: ExitStack) -> Steps:
    if s.kind == "posts":
        yield "read_posts", partial(netcover.read_posts, s.file)
        service = cleanup.enter_context(netcover.Service(tempfile.mkdtemp(dir=s.folder)))
        yield "submit_posts", partial(netcover.submit_posts, service, s.file)
        return
    marker, node = COLUMNS[s.kind]
    model = "events" if s.is_log else "mdl"
    yield "read_reports", partial(netcover.read_reports, s.file, marker=marker, node=node)
    yield "verdict", partial(netcover.verdict, s.rows, model)
    if s.is_log:
        return
    state = tempfile.mkdtemp(dir=s.folder)

    def submit() -> None:
        with netcover.Service(state) as service:
            service.submit(s.rows)

    yield "Service.submit*", submit
    yield "Service, restart", lambda: cleanup.enter_context(netcover.Service(state))
    cover = cache(partial(netcover.reconstruct, s.rows, "cover"))
    yield "reconstruct, cover*", cover
    yield "description_lengths", partial(netcover.description_lengths, s.rows)
    for test in (netcover.is_locally_consistent, netcover.is_globally_consistent):
        yield test.__name__, lambda test=test: test(cover(), s.rows)
    yield "Engine.ingest", lambda: deque(starmap(netcover.Engine().ingest, s.rows), 0)


def engine(s: Subject, _: ExitStack) -> Steps:
    """With `mdl` or `events`. The service asks the same of `timed`."""
    if s.kind == "posts":
        return
    taken = netcover.Engine("events" if s.is_log else "mdl")
    yield "Engine.ingest_many*", partial(taken.ingest_many, s.rows)
    yield "Engine.settle*", taken.settle
    for name in ("network", "reports", "verdict", "leaders", "_repr_html_", *["changes"] * s.is_log):
        yield f"Engine.{name}", getattr(taken, name)
    yield "Engine.explain, edge", partial(taken.explain, s.node, s.other)
    yield "Engine.explain, marker", partial(taken.explain, marker=s.marker)
    yield "Engine.explain, node", partial(taken.explain, node=s.node)
    yield "Engine.causes", lambda: taken.causes().to_pandas()
    yield "Network.to_pandas", lambda: taken.network().to_pandas()
    yield "Network.to_networkx", lambda: taken.network().to_networkx()
    yield "Network.plot", lambda: taken.network().plot().savefig(BytesIO())
    if not s.is_log:
        yield "Engine.forecast", partial(taken.forecast, s.marker)
        yield "Engine.running", taken.running
    yield "pickle.dumps", partial(pickle.dumps, taken)
    if not s.is_log:
        yield "pickle.loads", lambda: pickle.loads(pickle.dumps(taken))
    yield "Engine.forget", partial(taken.forget, s.marker)


def serve(state: str, cleanup: ExitStack, *flags: str) -> tuple[Any, httpx.Client]:
    server = build(["--state", state, "--port", 0, *flags])
    server.start()
    cleanup.callback(server.stop)
    return server, cleanup.enter_context(httpx.Client(base_url=server.url, timeout=None, verify=False))


def webhook(s: Subject, cleanup: ExitStack) -> Steps:
    def post() -> None:
        _, client = serve(tempfile.mkdtemp(dir=s.folder), cleanup, "--group-label", "device")
        for start in range(0, len(s.rows), 5000):
            alerts = [
                {
                    "status": "firing",
                    "labels": {"device": place, "alertname": kind},
                    "startsAt": date(1e9 + at),
                }
                for place, kind, at in s.rows[start : start + 5000]
            ]
            client.post("/alertmanager", json={"alerts": alerts}).raise_for_status()

    if s.is_log:
        yield "POST /alertmanager", post


def routes(s: Subject, cleanup: ExitStack) -> Steps:
    state = tempfile.mkdtemp(dir=s.folder)
    server, client = serve(state, cleanup, "--model", "events" if s.is_log else "timed", *s.flags)

    def ask(method: str, route: str, body: Any = None, **query: object) -> tuple[str, Callable[[], object]]:
        url = httpx.URL(route).copy_merge_params({name: str(value) for name, value in query.items()})
        name = " ".join([method, route, *query])
        return name, lambda: client.request(method, url, content=body).raise_for_status()

    def send() -> None:
        command("send", s.file, "--url", server.url, *s.flags, *["--posts"] * (s.kind == "posts"))
        server.service.loop.settled().result()

    def reset() -> None:
        with client.stream("GET", "/updates") as reply:
            next(reply.iter_lines())

    yield "netcover send, until settled*", send
    if s.kind == "posts":
        return
    plain = ["/", "/healthz", "/readyz", "/metrics", "/verdict", "/changes", "/known", "/leaders"]
    plain += [f"/network?format={name}" for name in ("json", "csv", "graphml", "dot", "snap")]
    plain += ["/causes", "/causes?format=csv", "/_page/status", "/_page/known", "/_page/changes"]
    plain += ["/storms", "/links", "/_page/storms"] if s.is_log else ["/running"]
    yield from (ask("GET", route) for route in plain)
    yield "GET /updates", reset
    yield ask("GET", "/explain", source=s.node, target=s.other)
    yield ask("GET", "/explain", marker=s.marker)
    yield ask("GET", "/explain", node=s.node)
    place, kind, at = s.rows[len(s.rows) // 2]
    if s.is_log:
        yield ask("GET", "/storm", row=len(s.rows) // 2)
        yield ask("GET", "/_page/storm", place=place, kind=kind, time=at)
        asked = ["links", "causes", "causes --storms"]
    else:
        yield ask("GET", "/forecast", marker=s.marker)
        yield ask("POST", "/forecast", json.dumps({"trace": [[kind, at]]}))
        asked = ["running", "forecast --marker"]
    for words in (*asked, "explain --marker", "leaders", "changes"):
        named = [s.marker] * words.endswith("--marker")
        yield f"netcover {words} --url", partial(command, *words.split(), *named, "--url", server.url)
    yield "netcover export", partial(command, "export", "--state", state)
    yield "netcover backup", partial(command, "backup", "--state", state, tempfile.mkdtemp(dir=s.folder))
    upload = b"".join(islice(cleanup.enter_context(s.file.open("rb")), 500_000))  # A body has a limit.
    yield from (ask("POST", route, upload) for route in ("/_page/preview", "/_page/file"))
    if not s.is_log:  # It waits for a fit, and a log's have been timed thrice.
        yield ask("POST", "/known", json.dumps({"source": s.node, "target": s.other, "known": "no"}))


def simulations(s: Subject, _: ExitStack) -> Steps:
    """What reads no set, or mostly waits for workers to start, is timed on the simulator's alone."""
    markers = len({row[0] for row in s.rows})
    yield "Simulator.reports", lambda: deque(netcover.Simulator(seed=1, loss=0.1).reports(markers), 0)
    for words in ("simulate", "demo", "figures --seeds 1 -o"):
        given = *words.split(), *[s.folder / "figures"] * words.endswith("-o"), "--markers", markers
        yield f"netcover {given[0]}", partial(command, *given)
    yield "netcover infer --workers 2", partial(command, "infer", s.file, "--workers", 2)


GROUPS = dict.fromkeys(COLUMNS, (commands, calls, engine, routes, webhook)) | {"simulator": (simulations,)}


class Timing(NamedTuple):
    """A `fault` is "over the limit", or what the work raised."""

    work: str
    wall: float
    processor: float
    fault: str = ""


def run(steps: Steps, wanted: Callable[[str], object], limit: int, tell: Callable[[Any], object]) -> None:
    """Tell each name, and then its `Timing`. The alarm ends the process, since no kernel can be stopped."""
    due = []
    for step in steps:
        if (asked := wanted(step[0].rstrip("*"))) or step[0].endswith("*"):
            due.append(step)
        while asked and due:
            name, work = due.pop(0)
            tell(name)
            signal.alarm(limit)
            wall, processor, fault = time.perf_counter(), time.process_time(), ""
            try:
                work()
            except (ValueError, httpx.HTTPError) as error:
                fault = str(error).strip().splitlines()[-1][:200]
            signal.alarm(0)
            tell(Timing(name.rstrip("*"), time.perf_counter() - wall, time.process_time() - processor, fault))


def measure(s: Subject, wanted: Callable[[str], object], limit: int) -> dict[str, Timing]:
    """A fork for each group, and another for what is left of it after a piece of work ran over the limit."""
    found: dict[str, Timing] = {}
    groups = list(GROUPS[s.kind])
    while groups:
        reader, writer = multiprocessing.Pipe(duplex=False)
        if not (child := os.fork()):
            try:
                run(
                    groups[0](s, ExitStack()),
                    lambda name: name not in found and wanted(name),
                    limit,
                    writer.send,
                )
            except BaseException:
                traceback.print_exc()
            os._exit(0)
        writer.close()
        begun, started = "", 0.0
        with reader, suppress(EOFError):
            while True:
                begun, started = reader.recv(), time.perf_counter()
                if isinstance(begun, Timing):
                    found.setdefault(begun.work, begun)
                    begun = ""
        _, status = os.waitpid(child, 0)
        if begun:
            late = os.waitstatus_to_exitcode(status) == -signal.SIGALRM
            wall = time.perf_counter() - started
            found[begun.rstrip("*")] = Timing(
                begun.rstrip("*"), wall, wall, "over the limit" if late else "crashed"
            )
        if not begun or begun.endswith("*"):
            groups.pop(0)
    return found


def generated(kind: str, size: int) -> Rows:
    if kind == "log":
        return replace(logs.MESSY, uncaused=size, days=size / 2000).log(1).events[:size]
    if kind == "posts":
        return [(one.source, one.title, one.time) for one in stories.Press(stories_a_day=1000).articles(size)]
    return list(islice(netcover.Simulator(loss=0.1, seed=1).reports(size), size))


def sets(data: Path | None) -> Iterator[tuple[str, str, Callable[[], Rows]]]:
    """The name, the kind and the rows of each."""

    def posts(folder: Path) -> Rows:
        with (folder / "posts.csv").open(newline="", encoding="utf-8") as file:
            return [(row["source"], row["title"], float(row["time"])) for row in csv.DictReader(file)]

    yield "simulator", "simulator", partial(generated, "cascades", 10_000)
    if data is None:
        for name in ("retweets", "calls-in-turn", "workflow", "null-topics"):
            yield name, "cascades", lambda name=name: worlds.WORLDS[name].case(1).reports
        yield from (
            (name, "log", lambda name=name: logs.SITES[name].log(1).events)
            for name in ("crowded", "one-device")
        )
        yield "press", "posts", partial(generated, "posts", 2000)
        return
    for folder in sorted(data.iterdir()):
        if (folder / "events.csv").exists():
            yield folder.name, "cascades", partial(cases.reports, folder)
        if (folder / "log.csv").exists() or (folder / "alarms.csv").exists():
            yield f"{folder.name} (log)", "log", lambda folder=folder: logs.read(folder).events
        if (folder / "posts.csv").exists():
            yield folder.name, "posts", partial(posts, folder)


def repeated(kind: str, rows: Rows, scale: int) -> Rows:
    """In the order of time. Cascades come again under new markers."""
    rows = sorted(rows, key=lambda row: row[2])
    span, anew = rows[-1][2] - rows[0][2] + 1, kind not in ("log", "posts")
    return [(f"{a}/{n}" if n and anew else a, b, at + n * span) for n in range(scale) for a, b, at in rows]


class Row(NamedTuple):
    each: float  # Processor seconds for each report.
    ratio: float
    name: str
    size: int
    timing: Timing

    def __str__(self) -> str:
        work, wall, processor, fault = self.timing
        figures = f"{self.size:,} | {wall:.2f} | {processor:.2f} | {1e6 * self.each:,.1f} | {self.ratio:.1f}"
        return f"| {work} | {self.name} | {figures.replace('nan', '')} | {fault} |"


def table(title: str, rows: list[Row]) -> None:
    head = "work | set | reports | seconds | processor | µs a report | real / generated | fault"
    print(f"\n{title}\n\n| {head} |\n{'|---' * 8}|", *rows, sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--work", type=re.compile, default="", metavar="REGEX", help="only work so named")
    parser.add_argument("--skip", type=re.compile, default="^$", metavar="REGEX", help="no work so named")
    parser.add_argument("--set", type=re.compile, default="", metavar="REGEX", help="only sets so named")
    parser.add_argument("--scale", type=int, action="append", metavar="N", help="default: 1 and 10")
    parser.add_argument("--limit", type=int, default=60, metavar="SECONDS", help="for each piece of work")
    parser.add_argument("--minutes", type=float, default=math.inf, help="after which no further set begins")
    parser.add_argument("--top", type=int, default=40, metavar="N", help="how many of the worst to print")
    args = parser.parse_args()
    if args.data and not args.data.is_dir():
        parser.error(f"--data {args.data}: no such folder")
    end, found = time.monotonic() + 60 * args.minutes, list[Row]()
    os.environ["no_proxy"] = "127.0.0.1"

    def wanted(name: str) -> object:
        return args.work.search(name) and not args.skip.search(name)

    def timed(kind: str, rows: Rows) -> dict[str, Timing]:
        with tempfile.TemporaryDirectory() as folder:
            subject = Subject(kind, rows, Path(folder))
            gc.freeze()  # Or each fork would copy all that it has inherited.
            return measure(subject, wanted, args.limit)

    plain = cache(lambda kind, size: timed(kind, generated(kind, size)))
    chosen = [(name, kind, read()) for name, kind, read in sets(args.data) if args.set.search(name)]
    for kind in sorted({kind for _, kind, _ in chosen} - {"simulator"}):  # Import, and load the kernels.
        with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
            subject = Subject(kind, generated(kind, 1500), Path(folder))
            for group in GROUPS[kind]:
                run(group(subject, cleanup), wanted, 0, lambda told: None)
    for scale in args.scale or (1, 10):
        for name, kind, rows in sorted(chosen, key=lambda one: len(one[2])):
            name, size = f"{name} x{scale}", scale * len(rows)
            if time.monotonic() > end:
                print(f"no time was left for {name}")
                continue
            print(f"timing {name}", file=sys.stderr)
            near = round(2 ** (round(2 * math.log2(size)) / 2))  # So that sets of about one size share one.
            beside = plain(kind, near) if kind != "simulator" else {}
            for work, timing in timed(kind, repeated(kind, rows, scale)).items():
                usual = (
                    beside[work].processor / near if work in beside and not beside[work].fault else math.nan
                )
                found.append(
                    Row(timing.processor / size, timing.processor / size / usual, name, size, timing)
                )
    found.sort(key=lambda row: -row.each)
    table(f"The worst costs for each report, of {len(found):,}", found[: args.top])
    slow = [
        row
        for row in found
        if row.timing.fault or (row.ratio > MOST_TIMES and row.timing.processor > NOTICED)
    ]
    table(f"Over {MOST_TIMES} times as slow as on a generated set, or not finished", slow)


if __name__ == "__main__":
    main()
