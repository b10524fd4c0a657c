"""Small sets of reports whose right verdict is known."""

import random
from functools import cache

from benchmarks.trust import Topics
from netcover.core import Simulator


@cache
def network(markers=500, loss=0.3, seed=1):
    return list(Simulator(nodes=50, loss=loss, seed=seed).reports(markers))


@cache
def noise(topics=1, markers=600, seed=1):
    return Topics(topics, nodes=50, markers=markers).case(seed).reports


def stars():
    """Three hubs, each of which starts its markers and passes them to ten nodes of its own."""
    rng, reports = random.Random(1), []
    for marker in range(400):
        hub = rng.randrange(3)
        reports.append((marker, f"hub{hub}", marker))
        reports += [
            (marker, 10 * hub + n, marker + rng.expovariate(1)) for n in range(10) if rng.random() < 0.4
        ]
    return reports


def behind_a_gateway():
    """One node starts every marker, and passes it into some of five chains. Its name wins every tie."""
    rng, reports = random.Random(1), []
    for marker in range(400):
        reports.append((marker, "Gateway", time := 0.0))
        for chain in rng.sample("abcde", 2):
            reports += [(marker, f"{chain}{step}", time := time + rng.uniform(1, 2)) for step in range(3)]
    return reports


def write(reports, path):
    path.write_text("marker,node,time\n" + "".join(f"{m},{n},{t}\n" for m, n, t in reports), encoding="utf-8")
    return path


@cache
def small_topics():
    """Pairs of nodes share their markers, in any order. The network pays, but its directions are chance."""
    rng, reports = random.Random(1), []
    for marker in range(1500):
        topic = rng.randrange(40)
        reports += [(str(marker), f"t{topic}-{n}", marker + rng.random()) for n in rng.sample(range(3), 2)]
    return reports


@cache
def alarms(storms=120):
    """A log of (place, kind, time), in which `power` causes `link`, and that causes `bgp`."""
    rng, log = random.Random(1), []
    for _ in range(storms):
        place, time = f"sw{rng.randrange(6)}", rng.uniform(0, 1e6)
        for kind in ("power", "link", "bgp"):
            log.append((place, kind, time))
            time += rng.uniform(5, 15)
            if rng.random() < 0.15:
                break
        log.append((f"sw{rng.randrange(6)}", "fan", rng.uniform(0, 1e6)))
    return sorted(log, key=lambda event: event[2])
