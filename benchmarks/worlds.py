"""Generated cases: a true network, and the reports of markers that spread over it.

`python -m benchmarks.worlds DIR [NAME…]` writes them as case folders for the other benchmarks.
"""

import argparse
import csv
import math
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import pairwise, permutations
from pathlib import Path
from typing import NamedTuple, Protocol

from netcover.core import Simulator

Pair = tuple[int, int]
Draw = Callable[[random.Random], float]


@dataclass(frozen=True)
class Case:
    """Reports in time order, and each true edge with the probability that it passes a marker on, or NaN."""

    reports: list[tuple[str, str, float]]
    truth: dict[tuple[str, str], float]


class World(Protocol):
    def case(self, seed: int) -> Case: ...


@dataclass(frozen=True)
class Paper:
    """The paper's epidemic on a random graph."""

    nodes: int
    markers: int
    loss: float
    degree: float = 2

    def case(self, seed: int) -> Case:
        simulator = Simulator(nodes=self.nodes, degree=self.degree, loss=self.loss, seed=seed)
        reports = [(marker, node, float(time)) for marker, node, time in simulator.reports(self.markers)]
        return Case(reports, dict.fromkeys(simulator.truth, 0.1 / 0.19))


@dataclass(frozen=True)
class Cascade:
    """Each edge has its own `chance` and `scale`, and tries each marker once, after `scale` times a `delay`.

    A report is lost with probability `loss`. Its time is off by a normal error of `jitter`, and is rounded
    down to a multiple of `tick`. One marker starts in each unit of time, at a random node.
    """

    nodes: int
    edges: int
    pair: Callable[[random.Random, int], Pair]
    markers: int
    loss: float = 0.1
    chance: Draw = lambda rng: rng.uniform(0.15, 0.7)
    scale: Draw = lambda rng: 10 ** rng.uniform(-0.5, 0.5)
    delay: Draw = lambda rng: rng.expovariate(1)
    mutual: bool = False
    jitter: float = 0.0
    tick: float = 0.0

    def case(self, seed: int) -> Case:
        rng = random.Random(seed)
        out_of: list[dict[int, tuple[float, float]]] = [{} for _ in range(self.nodes)]
        count = 0
        while count < self.edges:
            ends = self.pair(rng, self.nodes)
            for source, target in (ends, ends[::-1]) if self.mutual else (ends,):
                if source != target and target not in out_of[source]:
                    out_of[source][target] = self.chance(rng), self.scale(rng)
                    count += 1
        reports = [
            (f"m{marker}", f"n{node}", self._stamp(rng, time))
            for marker in range(self.markers)
            for node, time in self._spread(rng, out_of, marker + rng.random()).items()
            if rng.random() >= self.loss
        ]
        truth = {
            (f"n{source}", f"n{target}"): chance
            for source, targets in enumerate(out_of)
            for target, (chance, _) in targets.items()
        }
        return Case(sorted(reports, key=lambda report: report[2]), truth)

    def _spread(
        self, rng: random.Random, out_of: list[dict[int, tuple[float, float]]], start: float
    ) -> dict[int, float]:
        reached, coming = {}, [(start, rng.randrange(self.nodes))]
        while coming:
            time, node = heappop(coming)
            if node not in reached:
                reached[node] = time
                for target, (chance, scale) in out_of[node].items():
                    if rng.random() < chance:
                        heappush(coming, (time + scale * self.delay(rng), target))
        return reached

    def _stamp(self, rng: random.Random, time: float) -> float:
        time += rng.gauss(0, self.jitter)
        return math.floor(time / self.tick) * self.tick if self.tick else round(time, 6)


@dataclass(frozen=True)
class Speeds:
    """Each node has a speed of its own, whether it hears of a marker from a parent or from outside.

    A node hears of a marker from outside with a probability of about `outside`. The logarithms of the nodes'
    rates and of the markers' sizes have the deviation `uneven`, and those of the nodes' delays have `speeds`.
    A share `late` of the traces start late, so that their first third is missed. With no `edges`, there is
    no network to find. Each node and each marker has one of the `topics`, and a node hears mostly of its own.
    """

    nodes: int
    edges: int
    markers: int
    outside: float
    uneven: float = 1.0
    speeds: float = 1.0
    loss: float = 0.0
    late: float = 0.0
    topics: int = 1

    def case(self, seed: int) -> Case:
        rng, reports = random.Random(seed), []
        rates = [self.outside * rng.lognormvariate(0, self.uneven) for _ in range(self.nodes)]
        delays = [rng.lognormvariate(0, self.speeds) for _ in range(self.nodes)]
        pairs = rng.sample(list(permutations(range(self.nodes), 2)), self.edges)
        out_of: list[dict[int, float]] = [{} for _ in range(self.nodes)]
        for source, target in pairs:
            out_of[source][target] = rng.uniform(0.15, 0.7)
        for marker in range(self.markers):
            size, reached = rng.lognormvariate(0, self.uneven), {}
            appeals = (
                0.2 + 0.8 * self.topics * ((marker - node) % self.topics == 0) for node in range(self.nodes)
            )
            told = [
                node
                for node, appeal in enumerate(appeals)
                if rng.expovariate(1) < rates[node] * size * appeal
            ]
            coming = sorted((marker + delays[node] * rng.expovariate(1), node) for node in told)
            while coming:
                time, node = heappop(coming)
                if node not in reached:
                    reached[node] = time
                    for target, chance in out_of[node].items():
                        if rng.random() < chance:
                            heappush(coming, (time + delays[target] * rng.expovariate(1), target))
            missed = len(reached) // 3 if rng.random() < self.late else 0
            seen = [item for item in list(reached.items())[missed:] if rng.random() >= self.loss]
            reports += [(marker, node, round(time, 6)) for node, time in seen]
        return _named(reports, {(source, target): out_of[source][target] for source, target in pairs})


@dataclass(frozen=True)
class Line:
    """Trains along a line. A marker is a train, and a station reports it if it is over five minutes late.

    Running times are nearly fixed, and lateness drifts, so a train can be late, on time, and late again. A
    share `late` of the trains become late only on the way. Stations lose different shares of their reports,
    around `loss`. A share `express` of the trains pass every third station. Times are whole minutes.
    """

    stations: int
    markers: int
    loss: float = 0.1
    late: float = 0.6
    express: float = 0.0
    drift: float = 0.7
    both_ways: bool = False

    def case(self, seed: int) -> Case:
        rng, reports = random.Random(seed), []
        runs = [rng.uniform(2, 10) for _ in range(self.stations - 1)]
        losses = [min(self.loss * rng.expovariate(1), 0.5) for _ in range(self.stations)]
        for marker in range(self.markers):
            route = list(range(self.stations))[:: -1 if self.both_ways and marker % 2 else 1]
            held_at = rng.choice(route) if rng.random() < self.late else route[0]
            due, lateness, express = 30.0 * marker, 0.0, rng.random() < self.express
            for before, station in pairwise([None, *route]):
                due += 0 if before is None else runs[min(before, station)]
                lateness = max(lateness + rng.gauss(-0.1, self.drift), 0.0)
                lateness += 5 + rng.expovariate(1 / 4) if station == held_at else 0
                if express and station % 3 == 1:
                    continue
                due += 1
                if lateness > 5 and rng.random() >= losses[station]:
                    reports.append((marker, station, float(round(due + lateness))))
        pairs = list(pairwise(range(self.stations)))
        return _named(
            reports, dict.fromkeys(pairs + [pair[::-1] for pair in pairs if self.both_ways], math.nan)
        )


@dataclass(frozen=True)
class Workflow:
    """Runs of a workflow. A job reports when it ends, and waits for all of its prerequisites.

    The jobs stand in `stages`, and each waits for one or more of the stage before. Jobs on one of the
    `machines` share its delay in each run, and a scheduler notes their ends only every `tick`. A share
    `wrong` of the reports have a clock that is off by about the length of a run. A share `failing` of the
    jobs fail, and then nothing that waits for them runs.
    """

    stages: tuple[int, ...]
    markers: int
    loss: float = 0.02
    wrong: float = 0.005
    failing: float = 0.002
    machines: int = 3
    tick: float = 5.0

    def case(self, seed: int) -> Case:
        rng, needs, before = random.Random(seed), dict[int, list[int]](), []
        for size in self.stages:
            stage = list(range(len(needs), len(needs) + size))
            for place, job in enumerate(stage):
                needs[job] = before[place::size] or rng.sample(
                    before, min(rng.choice((1, 1, 2)), len(before))
                )
            before = stage
        works, reports = [20 * rng.lognormvariate(0, 0.5) for _ in needs], []
        for marker in range(self.markers):
            queues, ends = [rng.expovariate(1 / 20) for _ in range(self.machines)], dict[int, float]()
            for job, waits in needs.items():
                if all(need in ends for need in waits) and rng.random() >= self.failing:
                    start = max((ends[need] for need in waits), default=1000.0 * marker)
                    end = start + rng.choice(queues) + works[job] * rng.lognormvariate(0, 0.5)
                    ends[job] = math.ceil(end / self.tick) * self.tick
            for job, end in ends.items():
                if rng.random() >= self.loss:
                    error = rng.gauss(0, 50 * len(self.stages)) if rng.random() < self.wrong else 0.0
                    reports.append((marker, job, round(end + error, 3)))
        return _named(reports, {(need, job): math.nan for job, waits in needs.items() for need in waits})


@dataclass(frozen=True)
class Process:
    """Cases in a legal process, in whole days. Each step hands a case to one next step, or ends it.

    A step mostly leads to the one after it, but may skip ahead. Some steps take a fixed term.
    """

    steps: int
    markers: int

    def case(self, seed: int) -> Case:
        rng, reports, truth = random.Random(seed), [], {}
        onward = []
        for step in range(self.steps):
            later = range(step + 2, self.steps)
            nexts = [step + 1, *rng.sample(later, min(rng.randrange(3), len(later))), self.steps]
            onward.append((nexts, [2.0, *(rng.lognormvariate(-1, 1) for _ in nexts[1:])]))
        terms = [(30 * rng.lognormvariate(0, 1), rng.choice((0.0, 0.5, 1.0))) for _ in range(self.steps)]
        for marker in range(self.markers):
            step, day = 0, float(marker // 5)
            while True:
                reports.append((marker, step, day))
                if (following := rng.choices(*onward[step])[0]) == self.steps:
                    break
                term, spread = terms[following]
                truth[step, following] = math.nan
                step, day = following, day + math.ceil(term * rng.lognormvariate(0, spread))
        return _named(reports, truth)


@dataclass(frozen=True)
class Retweets:
    """Posts by a few `authors`, which their followers among very many `accounts` pass on.

    Accounts follow mostly the authors of their own camp. Posts differ widely in appeal and in pace, and
    accounts in zeal. Each account has a few friends, to whom it passes a retweet with the chance `onward`.
    Strangers come across a post too. A true edge is a pair that passed on at least `least` posts.
    """

    authors: int
    accounts: int
    markers: int
    onward: float = 0.03
    camps: int = 4
    least: int = 3

    def case(self, seed: int) -> Case:
        rng, reports, passed = random.Random(seed), [], Counter[Pair]()
        everyone = range(self.authors, self.authors + self.accounts)
        zeal = {account: rng.lognormvariate(0, 0.8) for account in everyone}
        fame = [rng.paretovariate(1.2) for _ in range(self.authors)]
        followers = []
        for author, size in enumerate(fame):
            camp = everyone[author % self.camps :: self.camps]
            count = min(int(80 * size**0.5), len(camp))
            followers.append(rng.sample(camp, count) + rng.sample(everyone, count // 5))
        friends = {user: rng.sample(everyone[user % self.camps :: self.camps], 3) for user in everyone}
        for marker, author in enumerate(rng.choices(range(self.authors), fame, k=self.markers)):
            appeal, pace, reached = rng.lognormvariate(0, 0.7), rng.lognormvariate(0, 1), set()
            told = [user for user in followers[author] if rng.random() < 0.08 * appeal * zeal[user]]
            told += rng.sample(everyone, int(5 * appeal))
            coming = sorted((marker + pace * rng.lognormvariate(0, 1.5), user, author) for user in told)
            reports.append((marker, author, float(marker)))
            while coming:
                time, user, parent = heappop(coming)
                if user not in reached:
                    reached.add(user)
                    passed[parent, user] += 1
                    reports.append((marker, user, round(time, 4)))
                    for friend in friends[user]:
                        if rng.random() < self.onward * zeal[friend]:
                            heappush(coming, (time + pace * rng.lognormvariate(0, 1.5), friend, user))
        return _named(reports, {pair: math.nan for pair, count in passed.items() if count >= self.least})


@dataclass(frozen=True)
class Copies:
    """Separate communities: the same world so many times, with other nodes and markers."""

    world: World
    count: int

    def case(self, seed: int) -> Case:
        one, copies = self.world.case(seed), range(self.count)
        reports = [
            (f"{m}.{copy}", f"{node}.{copy}", time) for m, node, time in one.reports for copy in copies
        ]
        truth = {(f"{u}.{copy}", f"{v}.{copy}"): p for (u, v), p in one.truth.items() for copy in copies}
        return Case(reports, truth)


class Operation(NamedTuple):
    """What a service does with one kind of request: each call has a probability."""

    service: int
    calls: "list[tuple[Operation, float]]"
    at_once: bool = False


@dataclass(frozen=True)
class Services:
    """Requests through services. A service reports when a request first reaches it, in milliseconds.

    An operation makes its calls in a fixed order, and waits for each to return. A share `at_once` of the
    operations make them all together instead. A share `optional` of the calls are made only sometimes. A
    share `late` of the requests start at any service. The logarithms of the services' delays have the
    deviation `speeds`. A true edge is a call that was the first to reach its service in some request.
    """

    services: int
    markers: int
    loss: float = 0.05
    late: float = 0.1
    optional: float = 0.3
    at_once: float = 0.1
    shared: float = 0.3  # The share of the calls that go to a service with another caller.
    proxies: int = 0  # How many services at the front only pass each request on.
    gateway: bool = False  # Whether the service behind them makes just one call for each request.
    twins: int = 0  # How many services are a second version of another, and make the same calls.
    speeds: float = 0.4
    work: float = 1.0  # How long a service works, as a multiple of the time that a call takes to arrive.
    noise: float = 0.3  # The deviation of the logarithm of one call's delay.
    tick: float = 1.0

    def case(self, seed: int) -> Case:
        rng = random.Random(seed)
        operations = self.operations(rng)
        hops = [4 * rng.lognormvariate(0, self.speeds) for _ in range(self.services)]
        works = [4 * self.work * rng.lognormvariate(0, 2 * self.speeds) for _ in range(self.services)]
        leads = [work * (rng.random() < 0.2) for work in works]  # Some also work before their first call.
        entries = [operation for operation in operations if operation.service == 0]
        weights = [rng.lognormvariate(0, 1) for _ in entries]
        reports, truth = [], {}

        def serve(operation: Operation, caller: int | None, time: float) -> float:
            """Note the arrivals, and return the time of the answer."""
            service = operation.service
            arrivals.append((time, service, caller))
            time = answered = time + load * leads[service] * rng.lognormvariate(0, self.noise)
            for callee, chance in operation.calls:
                if rng.random() < chance:
                    sent = time if operation.at_once else answered
                    hop = math.sqrt(hops[service] * hops[callee.service]) * rng.lognormvariate(0, self.noise)
                    answered = max(answered, serve(callee, service, sent + load * hop) + load * hop / 2)
            return answered + load * works[service] * rng.lognormvariate(0, 0.2 + self.noise)

        for marker in range(self.markers):
            load, arrivals, reached = rng.lognormvariate(0, 0.2), [], set()
            first = rng.choice(operations) if rng.random() < self.late else rng.choices(entries, weights)[0]
            serve(first, None, 100.0 * marker + rng.random())
            for time, service, caller in sorted(arrivals, key=lambda arrival: arrival[0]):
                if service not in reached:
                    reached.add(service)
                    if caller is not None:
                        truth[caller, service] = math.nan
                    if rng.random() >= self.loss:
                        reports.append((marker, service, time // self.tick * self.tick))
        return _named(reports, truth)

    def operations(self, rng: random.Random) -> list[Operation]:
        """Service 0 is the entry. Proxies come first, then the services that call others, and twins last."""
        front, count = self.proxies, self.services - self.twins
        callers = front + max(2 * (count - front) // 5, 1)
        children: list[list[int]] = [[] for _ in range(count)]
        for service in range(front + 1, count):
            above = range(front, min(service, callers))
            children[front if service < callers and rng.random() < 0.5 else rng.choice(above)].append(service)
            while rng.random() < self.shared:
                if service not in (others := children[rng.choice(above)]):
                    others.append(service)
        offers: dict[int, list[Operation]] = {}
        for service in reversed(range(count)):
            if service < front:
                offers[service] = [Operation(service, [(callee, 1.0)]) for callee in offers[service + 1]]
            elif service == front and self.gateway:
                callees = (rng.choice(offers[child]) for child in children[service])
                offers[service] = [Operation(service, [(callee, 1.0)]) for callee in callees]
            else:
                own = rng.sample(children[service], len(children[service]))
                least, most = (len(own) // 2 + 1, len(own)) if service == front else (1, 1 + len(own) // 3)
                offers[service] = self._offers(rng, service, [offers[child] for child in own], least, most)
        operations = [operation for own in offers.values() for operation in own]
        for twin in range(count, self.services):
            operations += _through_twin(operations, rng.randrange(front + 1, callers), twin)
        return operations

    def _offers(
        self, rng: random.Random, service: int, children: list[list[Operation]], least: int, most: int
    ) -> list[Operation]:
        """A service's operations, among which its children are shared out."""
        kinds, operations = rng.randint(least, most), []
        for kind in range(kinds):
            calls = [
                (rng.choice(child), rng.uniform(0.3, 0.9) if rng.random() < self.optional else 1.0)
                for place, child in enumerate(children)
                if place % kinds == kind or rng.random() < 0.3 / kinds
            ]
            operations.append(Operation(service, calls, rng.random() < self.at_once))
        return operations


def _through_twin(operations: list[Operation], service: int, twin: int) -> list[Operation]:
    """A copy of each operation that reaches this service, with the twin in its place. Callees come first."""
    copies: dict[int, Operation] = {}
    for operation in operations:
        if operation.service == service or any(id(callee) in copies for callee, _ in operation.calls):
            calls = [(copies.get(id(callee), callee), chance) for callee, chance in operation.calls]
            own = twin if operation.service == service else operation.service
            copies[id(operation)] = Operation(own, calls, operation.at_once)
    return list(copies.values())


def _named(reports: list[tuple[int, int, float]], truth: dict[Pair, float]) -> Case:
    named = [(f"m{marker}", f"n{node}", time) for marker, node, time in reports]
    edges = {(f"n{source}", f"n{target}"): chance for (source, target), chance in truth.items()}
    return Case(sorted(named, key=lambda report: report[2]), edges)


def anywhere(rng: random.Random, nodes: int) -> Pair:
    return rng.randrange(nodes), rng.randrange(nodes)


def near_hubs(rng: random.Random, nodes: int) -> Pair:
    """Nearly half of the edges touch one of four hubs."""
    source, target = anywhere(rng, nodes)
    kind = rng.random()
    return (source % 4, target) if kind < 0.35 else (source, target % 4) if kind < 0.45 else (source, target)


def in_cliques(rng: random.Random, nodes: int) -> Pair:
    """Nine draws in ten stay in a group of five."""
    source, target = anywhere(rng, nodes)
    return (source, source - source % 5 + target % 5) if rng.random() < 0.9 else (source, target)


def kronecker(*weights: float) -> Callable[[random.Random, int], Pair]:
    """Each bit of the two ends is drawn from one 2 by 2 table of weights."""

    def pair(rng: random.Random, nodes: int) -> Pair:
        cells = rng.choices([(0, 0), (0, 1), (1, 0), (1, 1)], weights, k=nodes.bit_length() - 1)
        source, target = (sum(cell[end] << bit for bit, cell in enumerate(cells)) for end in (0, 1))
        return source, target

    return pair


_PLAIN = Cascade(150, 300, anywhere, 2500)
_SOCIAL = Speeds(100, 150, 3000, 0.01, loss=0.1, late=0.2)

WORLDS: dict[str, World] = {
    "paper-few": Paper(100, 200, 0.0),
    "paper-clean": Paper(100, 1000, 0.0),
    "paper-loss10": Paper(100, 1000, 0.1),
    "paper-loss30": Paper(100, 1000, 0.3),
    "paper-long": Paper(100, 10_000, 0.1),
    "paper-wide": Paper(1000, 3000, 0.1),
    "kron-core": Cascade(512, 1024, kronecker(9, 5, 5, 3), 2000),
    "kron-tiers": Cascade(
        512, 1024, kronecker(9, 1, 1, 9), 3000, 0.0, delay=lambda r: r.weibullvariate(1, 2)
    ),
    "kron-flat": Cascade(512, 1024, anywhere, 3000, delay=lambda r: r.paretovariate(1.5) / 3),
    "weak": Cascade(100, 600, anywhere, 8000, chance=lambda r: r.uniform(0.02, 0.08)),
    "hubs": Cascade(300, 560, near_hubs, 3000, 0.15, chance=lambda r: r.uniform(0.1, 0.5)),
    "triangles": Cascade(150, 450, in_cliques, 3000, 0.15, chance=lambda r: r.uniform(0.1, 0.5)),
    "mutual": replace(_PLAIN, edges=400, markers=1500, mutual=True),
    "time-scales": replace(_PLAIN, scale=lambda r: 10 ** r.uniform(-3, 3.5)),
    "jitter": replace(_PLAIN, jitter=0.15),
    "coarse-clock": replace(_PLAIN, tick=1.0),
    "mixed": Cascade(100, 400, anywhere, 8000, chance=lambda r: r.choice((0.04, 0.04, 0.6))),
    "quick-nodes": _SOCIAL,
    "communities": Copies(_SOCIAL, 4),
    "topics": replace(_SOCIAL, outside=0.02, topics=5),
    "retweets": Retweets(300, 10_000, 2000),
    "workflow": Workflow((1, 6, 12, 3, 6, 1), 500),
    "process": Process(12, 5000),
    "calls-at-once": Services(30, 1000, loss=0.01, late=0, optional=0.1, at_once=1, tick=0.01),
    "calls-in-turn": Services(30, 3000),
    "railway": Line(23, 3000),
    "railway-express": Line(12, 3000, express=0.25, both_ways=True),
    "null-even": Speeds(100, 0, 3000, 0.04, uneven=0, speeds=0),
    "null-uneven": Speeds(100, 0, 3000, 0.04, speeds=0),
    "null-speeds": Speeds(100, 0, 3000, 0.04),
    "null-topics": Speeds(100, 0, 3000, 0.04, topics=5),
    "speed-dense": Paper(100, 100_000, 0.1),
    "speed-dense-10": Paper(100, 1_000_000, 0.1),
    "speed-wide": Paper(20_000, 200_000, 0.1, degree=1.6),
    "speed-viral": Paper(10_000, 2000, 0.1),
}


def write(case: Case, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tables = ("events", ("marker", "node", "time"), case.reports), ("truth", ("source", "target"), case.truth)
    for name, header, rows in tables:
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description="Write generated cases, a folder for each.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(WORLDS)}")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in WORLDS]:
        parser.error(f"no such case: {', '.join(unknown)}")
    for name in args.names or WORLDS:
        write(WORLDS[name].case(args.seed), args.folder / name)


if __name__ == "__main__":
    main()
