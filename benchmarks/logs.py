"""Print, as a Markdown table, how well the events model recovers generated alarm logs.

Each case is run with each seed and averaged. A case may also be a folder with a `log.csv` (time, device,
alarm) or a PCIC `alarms.csv`, a `truth.csv`, and perhaps a `topology.csv` and a `causes.csv` (row, cause,
root).
"""

import argparse
import csv
import math
import random
import tempfile
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from statistics import fmean
from time import process_time
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from benchmarks.processes import cost
from netcover.core import Engine, evaluate, find_causes
from netcover.core._intake import as_batch
from netcover.core._models._events import fit_events
from netcover.core._settings import Settings

HOUR, DAY = 3_600, 86_400
BANDS = 0.0, 0.5, 0.7, 0.9, 0.99  # Of a cause's probability.
Pairs = list[tuple[str, str]]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Each draws so many delays with a mean, or for the heavy tail a median, of about 1.
DELAYS: dict[str, Callable[[Generator, int], Floats]] = {
    "exponential": lambda rng, count: rng.exponential(1, count),
    "narrow": lambda rng, count: rng.uniform(0.95, 1.05, count),
    "bell": lambda rng, count: np.abs(rng.normal(1, 0.3, count)),
    "skewed": lambda rng, count: rng.lognormal(0, 0.7, count),
    "even": lambda rng, count: rng.uniform(0, 2, count),
    "heavy": lambda rng, count: rng.pareto(1, count),
}


class Log(NamedTuple):
    events: list[tuple[str, str, float]]  # The device, the kind and the time.
    truth: Pairs
    links: Pairs | None
    root: list[int] | None  # The row of each row's root,
    cause: list[int] | None = None  # and that of its nearest ancestor in the log, or -1.


class Brood(NamedTuple):
    """Events as columns. `cause` numbers the events of all broods in turn, and `root` the uncaused ones."""

    time: Floats
    device: Ints
    kind: Ints
    root: Ints
    cause: Ints


@dataclass(frozen=True)
class Site:
    """A network of devices on which alarms cause alarms. Times are in seconds."""

    kinds: int = 36
    edges: int = 70
    devices: int = 50
    degree: float = 3  # The mean number of a device's links.
    days: float = 6
    uncaused: int = 13_000
    chances: tuple[float, float] = (0.06, 0.45)  # That an edge fires.
    delays: tuple[str, ...] = ("exponential",)  # Each edge has one of these,
    scales: tuple[float, float] = (3, 120)  # stretched by a factor in this range.
    across: float = 0.4  # The share of edges that act on a linked device.
    # With `hops`, an alarm lasts a while instead, and meanwhile each of its edges fires at a steady rate on
    # every device within so many links. `chances` is then the expected effects on each such device.
    hops: int | None = None
    backward: float = 0  # The share of edges that also run the other way.
    tick: float = 1  # The step of the log's clock; 0 for none.
    uneven: float = 0.3  # The spread of the logarithms of the devices' rates.
    flapping: float = 0  # The share of kinds that repeat themselves.
    rhythm: float = 0  # How far the rate swings in a day.
    visits: int = 0  # Of maintenance: for up to two hours, a device raises alarms of all kinds.
    outages: int = 0  # The same for some minutes on all devices.
    reboots: int = 0  # The same for some seconds on one device, with a handful of alarms.
    lost: float = 0  # The share of events that the log misses.
    hidden: int = 0  # The kinds, first in causal order, that act and never show in the log.

    def log(self, seed: int) -> Log:
        rng = np.random.default_rng(seed)
        linked, edges = self._links(rng), self._edges(rng)
        reached = np.eye(self.devices, dtype=bool)
        for _ in range(self.hops or 0):
            reached = reached | reached @ linked
        scopes = [_listed(scope) for scope in (reached, linked)]
        rules = [self._rule(rng, scopes, *edge) for edge in edges]
        rules += [self._flap(rng, kind) for kind in range(self.kinds) if rng.random() < self.flapping]
        broods = [self._uncaused(rng)]
        while len(broods[-1].time) and rules:
            lasting = rng.exponential(1, len(broods[-1].time))
            brood = _joined(rule(broods[-1], lasting) for rule in rules)
            broods.append(brood._replace(cause=brood.cause + sum(len(old.time) for old in broods[:-1])))
        time, device, kind, root, cause = _joined(broods)
        time = time // self.tick * self.tick if self.tick else time
        order = rng.permutation(len(time))[: round((1 - self.lost) * len(time))]
        order = order[kind[order] >= self.hidden]
        order = order[np.argsort(time[order], kind="stable")]
        row = np.full(len(time), -1)
        row[order] = np.arange(len(order))
        while (unseen := (cause >= 0) & (row[cause] < 0)).any():
            cause[unseen] = cause[cause[unseen]]
        kinds = [f"alarm{number}" for number in rng.permutation(self.kinds)]
        columns = device[order].tolist(), kind[order].tolist(), time[order].tolist()
        return Log(
            [(f"device{where}", kinds[what], when) for where, what, when in zip(*columns, strict=True)],
            [
                (kinds[source], kinds[target])
                for source, target in edges
                if min(source, target) >= self.hidden
            ],
            [(f"device{one}", f"device{other}") for one, other in np.argwhere(np.triu(linked))],
            None if self.lost or self.hidden else row[root[order]].tolist(),
            np.where(cause < 0, -1, row[cause])[order].tolist(),
        )

    def _links(self, rng: Generator) -> NDArray[np.bool_]:
        """Random links, and one more for each device so that none is alone."""
        linked = np.triu(rng.random((self.devices,) * 2) < (self.degree - 2) / self.devices, 1)
        later = np.arange(1, self.devices)
        linked[rng.integers(later), later] = True
        return linked | linked.T

    def _edges(self, rng: Generator) -> list[tuple[int, int]]:
        forward = rng.permutation(np.column_stack(np.triu_indices(self.kinds, 1)))[: self.edges].tolist()
        backward = [edge[::-1] for edge in forward[: round(self.backward * self.edges)]]
        return [(source, target) for source, target in forward + backward]

    def _uncaused(self, rng: Generator) -> Brood:
        span = self.days * DAY
        hours = 1 + self.rhythm * np.cos(np.arange(math.ceil(span / HOUR)) * 2 * np.pi / 24)
        times = [HOUR * (_draw(rng, hours, self.uncaused) + rng.random(self.uncaused))]
        devices = [_draw(rng, rng.lognormal(0, self.uneven, self.devices), self.uncaused)]
        for burst in range(self.visits + self.outages):
            count, visit = rng.integers(40, 160), burst < self.visits
            length = rng.uniform(0.3, 2) * HOUR if visit else rng.uniform(120, 600)
            times.append(rng.uniform(0, span) + length * rng.random(count))
            devices.append(np.resize(rng.integers(self.devices, size=1 if visit else count), count))
        alarms = rng.integers(3, 9, self.reboots)
        times.append(np.repeat(rng.uniform(0, span, self.reboots), alarms) + 20 * rng.random(alarms.sum()))
        devices.append(np.repeat(rng.integers(self.devices, size=self.reboots), alarms))
        time = np.concatenate(times)
        kind = _draw(rng, rng.lognormal(0, 0.8 if self.hops is None else 0.2, self.kinds), len(time))
        return Brood(time, np.concatenate(devices), kind, np.arange(len(time)), np.full(len(time), -1))

    def _rule(
        self, rng: Generator, scopes: list[tuple[Ints, Ints]], source: int, target: int
    ) -> Callable[[Brood, Floats], Brood]:
        """An edge, as a function from events and how long they last to their effects."""
        chance, scale = rng.uniform(*self.chances), math.exp(rng.uniform(*np.log(self.scales)))
        delay = DELAYS[rng.choice(self.delays)]
        audience, listed = scopes[self.hops is None and rng.random() < self.across]
        first = np.cumsum(audience) - audience

        def effects(brood: Brood, lasting: Floats) -> Brood:
            rows = np.flatnonzero(brood.kind == source)
            if self.hops is None:
                rows = rows[rng.random(len(rows)) < chance]
                waits = delay(rng, len(rows))
            else:
                rows = np.repeat(rows, rng.poisson(chance * lasting[rows] * audience[brood.device[rows]]))
                waits = lasting[rows] * rng.random(len(rows))
            origin = brood.device[rows]
            device = listed[first[origin] + rng.integers(audience[origin])]
            return Brood(
                brood.time[rows] + scale * waits, device, np.full(len(rows), target), brood.root[rows], rows
            )

        return effects

    def _flap(self, rng: Generator, kind: int) -> Callable[[Brood, Floats], Brood]:
        chance, period = rng.uniform(0.3, 0.7), rng.uniform(8, 90)

        def repeats(brood: Brood, _: Floats) -> Brood:
            rows = np.flatnonzero((brood.kind == kind) & (rng.random(len(brood.kind)) < chance))
            time = brood.time[rows] + period * rng.uniform(0.5, 1.5, len(rows))
            return Brood(time, brood.device[rows], brood.kind[rows], brood.root[rows], rows)

        return repeats


def _listed(reached: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """How many devices each one reaches, and all those in a row."""
    return reached.sum(axis=1), np.nonzero(reached)[1]


def _draw(rng: Generator, weights: Floats, count: int) -> Ints:
    return rng.choice(len(weights), count, p=weights / weights.sum())


def _joined(broods: Iterable[Brood]) -> Brood:
    return Brood(*map(np.concatenate, zip(*broods, strict=True)))


MESSY = Site(flapping=0.3, uneven=1.2, rhythm=0.8, visits=12, chances=(0.05, 0.35))
LASTING = Site(
    kinds=20, edges=40, devices=40, uncaused=20_000, hops=1, chances=(0.03, 0.05), scales=(10, 10), days=3
)
LARGE = replace(MESSY, kinds=300, edges=600, devices=3_000, days=7, uncaused=1_100_000)
SITES = {
    "clean": Site(),
    "messy": MESSY,
    "loops": Site(backward=0.2, uneven=0.7, chances=(0.05, 0.35)),
    "coarse": Site(tick=30, uneven=0.7),
    "narrow": replace(MESSY, delays=("narrow",)),
    "bell": replace(MESSY, delays=("bell",)),
    "mixed": replace(MESSY, delays=tuple(DELAYS), tick=0),
    "slow": Site(scales=(60, 1_800)),
    "outages": replace(MESSY, outages=12, lost=0.1),
    "lost": replace(MESSY, lost=0.3),
    "hidden": replace(MESSY, hidden=6, chances=(0.2, 0.6), edges=55),
    "young": replace(MESSY, lost=0.2, hidden=4, days=0.5, uncaused=1_100, visits=1),
    "reboots": replace(MESSY, reboots=600),
    "small": Site(kinds=10, edges=12, devices=12, uncaused=800),
    "one-device": Site(kinds=20, edges=30, devices=1, across=0, uncaused=8_000, days=20),
    "100-kinds": replace(MESSY, kinds=100, edges=220, uncaused=30_000),
    "lasting": LASTING,
    "two-hops": replace(LASTING, hops=2, chances=(0.015, 0.025)),
    "dense-links": replace(LASTING, degree=15, chances=(0.01, 0.02)),
    "dense-edges": replace(LASTING, kinds=25, edges=110, chances=(0.02, 0.04)),
    "crowded": replace(LASTING, hops=2, degree=6, chances=(0.005, 0.012), days=0.25, scales=(4, 4)),
    "null": replace(MESSY, edges=0, uncaused=25_000),
    "null-bursts": replace(MESSY, edges=0, uncaused=25_000, outages=12, reboots=600, tick=30),
}


def hub(devices: int) -> Log:
    """Ten faults of one hub reach all its devices, beside the noise of unrelated ones."""
    rng, links = random.Random(0), [("hub", f"x{at}") for at in range(devices)]
    events = [(f"u{rng.randrange(50)}", f"k{at % 20}", rng.uniform(0, 3e5)) for at in range(3_000)]
    for time in range(0, 300_000, 30_000):
        events += [("hub", "P", time), *((place, "L", time + rng.expovariate(0.1)) for _, place in links)]
    return Log(events, [("P", "L")], links, None)


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(newline="") as file:
        yield from islice(csv.reader(file), 1, None)


def read(folder: Path) -> Log:
    def table(name: str) -> list[list[str]] | None:
        return list(_rows(folder / name)) if (folder / name).exists() else None

    if rows := table("log.csv"):
        events = [(device, kind, float(time)) for time, device, kind in rows]
    else:
        events = [(device, kind, float(time)) for kind, device, time, _ in table("alarms.csv") or ()]
    truth, links, causes = map(table, ("truth.csv", "topology.csv", "causes.csv"))
    return Log(
        events,
        [(source, target) for source, target in truth or ()],
        [(one, other) for one, other in links] if links else None,
        [int(root) for *_, root in causes] if causes else None,
    )


def score(edges: Iterable[tuple[str, str]], log: Log) -> float:
    """F1; where there is no true edge, the number of edges."""
    return evaluate(list(edges), log.truth).f1 if log.truth else len(list(edges))


def measure(log: Log) -> dict[str, float]:
    batch, scores = as_batch(log.events), {"events": float(len(log.events))}
    if log.links is not None:
        fit = fit_events(batch, Settings("events", topology=tuple(log.links)))
        scores["with links"] = score(((edge.source, edge.target) for edge in fit.edges), log)
        if log.root is not None:
            scores["roots"] = float(np.mean(fit.causes(batch).root == log.root))
    fit = fit_events(batch, Settings("events"))
    scores["without"] = score(((edge.source, edge.target) for edge in fit.edges), log)
    if log.links and log.truth:
        scores["links found"] = evaluate(fit.links, [(min(link), max(link)) for link in log.links]).f1
    return scores


def calibration(logs: Iterable[Log], roots: bool) -> list[tuple[int, float, float]]:
    """By band, the events that get a cause (or none), their mean probability, and the share rightly so."""
    stated, right = [], []
    for log in logs:
        for one, cause in zip(find_causes(log.events, topology=log.links), log.cause or (), strict=True):
            if (one.cause is None) == roots:
                stated.append(one.probability)
                right.append(
                    cause < 0
                    if one.cause is None
                    else cause >= 0 and log.events[cause] == log.events[one.cause]
                )
    band = np.searchsorted(BANDS, stated, "right") - 1
    counts, *sums = (np.bincount(band, each, len(BANDS)) for each in (None, stated, right))
    return list(
        zip(counts.tolist(), *((each / np.maximum(counts, 1)).tolist() for each in sums), strict=True)
    )


def print_calibration(names: Iterable[str], seeds: int) -> None:
    print(f"| case | stated / right (events) | {' | '.join(f'from {low}' for low in BANDS)} |")
    print("|" + "---|" * (len(BANDS) + 2))
    for name in names:
        for roots in False, True:
            bands = calibration(map(SITES[name].log, range(1, seeds + 1)), roots)
            cells = (
                f"{stated:.3f} / {right:.3f} ({count:,})" if count else "" for count, stated, right in bands
            )
            print(f"| {name} | {'roots' if roots else 'causes'} | {' | '.join(cells)} |", flush=True)


def speed() -> None:
    """Processor time of the batch fit and of the live one, and the live one's memory under a window."""
    log = MESSY.log(1)
    measure(SITES["small"].log(1))  # Loads the kernels.
    for name, links in ("with links", tuple(log.links or ())), ("without", None):
        start = process_time()
        fit_events(as_batch(log.events), Settings("events", topology=links))
        fitted, engine = process_time(), Engine("events", topology=links)
        for event in log.events:
            engine.ingest(*event)
        rates = len(log.events) / (fitted - start), len(log.events) / (process_time() - fitted)
        print(f"{name}: {rates[0]:,.0f} events a second in batch, and {rates[1]:,.0f} live")
    log = replace(MESSY, days=24, uncaused=4 * MESSY.uncaused, visits=4 * MESSY.visits).log(1)
    engine, part = Engine("events", window=2 * DAY, topology=log.links), len(log.events) // 4 + 1
    tracemalloc.start()
    for start in range(0, len(log.events), part):
        tracemalloc.reset_peak()
        for event in log.events[start : start + part]:
            engine.ingest(*event)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        print(f"a window of 2 days, up to event {engine.seq:,}: a peak of {peak:.1f} MiB")


def write(log: Log, folder: Path) -> None:
    """What `read` reads, without the causes."""
    tables = {
        "log": (("time", "device", "alarm"), ((time, device, kind) for device, kind, time in log.events)),
        "topology": (("source", "target"), log.links or ()),
        "truth": (("source", "target"), log.truth),
    }
    for name, (header, rows) in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(chain([header], rows))


def whole_process(name: str) -> None:
    """Time and peak memory of `infer` on a case, with its topology if it has one."""
    with tempfile.TemporaryDirectory() as scratch:
        site, folder, found = (SITES | {"large": LARGE}).get(name), Path(name), Path(scratch, "found.csv")
        if site:
            write(site.log(1), folder := Path(scratch))
        links = ["--topology", folder / "topology.csv"] if (folder / "topology.csv").exists() else []
        spent = cost("infer", folder / "log.csv", "--model", "events", *links, "--output", found, runs=1)
        edges, truth = (
            [(one, other) for one, other, *_ in _rows(path)] for path in (found, folder / "truth.csv")
        )
        rows = sum(1 for _ in _rows(folder / "log.csv"))
    print(f"infer on {Path(name).name}, {rows:,} rows: {spent}, F1 {evaluate(edges, truth).f1:.3f}")


def hubs() -> None:
    """Time and peak memory of `infer` as it learns the links of ever larger hubs."""
    for devices in 1_250, 2_500, 5_000, 10_000:
        with tempfile.TemporaryDirectory() as scratch:
            write(log := hub(devices), Path(scratch))
            spent = cost("infer", Path(scratch, "log.csv"), "--model", "events", runs=1)
        print(f"a hub of {devices:,} devices, {len(log.events):,} rows: {spent}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=f"a folder, or of {', '.join(SITES)}")
    parser.add_argument("--seeds", type=int, default=3, help="of each generated case (default: 3)")
    parser.add_argument("--calibration", action="store_true", help="judge the causes' probabilities instead")
    parser.add_argument(
        "--speed",
        action="store_true",
        help="measure speed and memory instead; given cases, or `large`, those of the whole command `infer`",
    )
    parser.add_argument("--hubs", action="store_true", help="measure the learning of a hub's links instead")
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    known = [*SITES, *["large"] * args.speed]
    if unknown := [name for name in args.names if name not in known and not Path(name, "truth.csv").exists()]:
        parser.error(f"neither a case nor a folder with a truth.csv: {', '.join(unknown)}")
    if args.calibration:
        if not set(args.names) <= set(SITES):
            parser.error("--calibration takes only generated cases")
        return print_calibration(args.names or ["messy", "lost", "hidden", "young"], args.seeds)
    if args.hubs:
        return hubs()
    if args.speed:
        for name in args.names:
            whole_process(name)
        return None if args.names else speed()

    columns = ["with links", "without", "roots", "links found"]
    print(f"| case | events | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 2)}")
    for name in args.names or SITES:
        logs = map(SITES[name].log, range(1, args.seeds + 1)) if name in SITES else [read(Path(name))]
        runs = [measure(log) for log in logs]
        mean = {column: fmean(run[column] for run in runs) for column in runs[0]}
        cells = [f"{mean[column]:.3f}" if column in mean else "" for column in columns]
        print(f"| {Path(name).name} | {mean['events']:,.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
