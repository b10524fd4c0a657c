"""Seeded reports, and a source and a sink that show what the service did with them."""

import random
import threading

import pytest

from netcover.stream import Delivery, Sink, Source
from tests.core import twin


def reports(seed, count, timed=True):
    """Markers come and go, with repeats, corrections and reports late enough to be forgotten at once."""
    rng, made = random.Random(seed), []
    for place in range(count):
        late = rng.choice([0] * 12 + [5, 30, 90])
        marker = f"m{max(place - late, 0) // 9 + rng.randrange(3)}"
        report = (marker, rng.choice(["a", "b", "c", "d", "é", "007"]), float(place - late))
        made.append(report if timed else report[:2])
    return made


def cut(items, seed, sizes=(1, 1, 2, 5, 12)):
    rng, parts, start = random.Random(seed), [], 0
    while start < len(items):
        parts.append(items[start : start + rng.choice(sizes)])
        start += len(parts[-1])
    return parts


def twin_of(taken, **settings):
    judge = twin.Twin(**settings)
    judge.take(taken)
    return judge


def assert_same(network, expected):
    assert (network.edges, network.threshold) == (expected.edges, expected.threshold)
    assert network.bits == pytest.approx(expected.bits)


def gains(network):
    return {(edge.source, edge.target): edge.gain for edge in network.edges}


class ListSource(Source):
    """Delivers parts one by one, and resumes from its committed position."""

    name = "list"

    def __init__(self, parts):
        self.parts = parts
        self.rejects = []
        self.done = threading.Event()

    def open(self, state):
        self.position = state.get("position", 0)

    def poll(self, timeout):
        if self.position == len(self.parts):
            self.done.set()
            return None
        self.position += 1
        return Delivery(self.parts[self.position - 1], {"position": self.position})

    def reject(self, delivery, rejected):
        self.rejects += [delivery.reports[index] for index, _ in rejected]


class Mirror(Sink):
    """Follows the updates, and notes any that does not fit what it holds."""

    name = "mirror"

    def __init__(self):
        self.gains = None
        self.resets = 0
        self.misfits = []

    def reset(self, update):
        self.gains = {(edge.source, edge.target): edge.gain for edge in update.added}
        self.resets += 1

    def publish(self, update):
        held = dict(self.gains)
        self.misfits += [
            edge for edge in update.removed if held.pop((edge.source, edge.target), 0) != edge.gain
        ]
        self.misfits += [edge for edge in update.added if (edge.source, edge.target) in held]
        self.misfits += [edge for edge in update.changed if (edge.source, edge.target) not in held]
        self.gains = held | {(edge.source, edge.target): edge.gain for edge in update.added + update.changed}
