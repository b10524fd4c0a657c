"""The events model written plainly and slowly, to judge the fast one."""

import math
from collections import Counter
from functools import cache

import numpy as np


class Kept:
    """The events that a live model keeps."""

    def __init__(self, window=None):
        self.window, self.traces = window or math.inf, {}

    def take(self, events):
        for place, kind, time in events:
            self.traces.setdefault(place, set()).add((kind, time))
            oldest = max(time for *_, time in self.reports()) - self.window
            self.traces = {name: {e for e in own if e[1] >= oldest} for name, own in self.traces.items()}

    def reports(self):
        return [(place, kind, time) for place, own in self.traces.items() for kind, time in own]


FORMS = [0.6, -1.2, 1, -2, 1.5, -3, 2.3, -4.5, 3.5, -7, 6.5, -14, -28, -80]


def bins(reach):
    """The delays of each bin: one each up to 15, and then eight bins to the octave."""
    found, first = [], 0
    while first <= reach:
        width = 2 ** max(first.bit_length() - 4, 0)
        found.append(range(first, min(first + width, reach + 1)))
        first += width
    return found


@cache
def law(number, reach):
    """The chance of each delay from 0 to the reach."""
    if number == -1:
        return [1.0] + [0.0] * reach
    median, form = 2 ** (number // len(FORMS) / 8 - 1), FORMS[number % len(FORMS)]

    def later(delay):
        power = min((delay / median) ** abs(form), 1e80)
        return 0.5**power if form > 0 else 1 / (1 + power)

    masses = [later(part.start - 0.5) - later(part.stop - 0.5) for part in bins(reach)[1:]]
    chances, passed = [0.0], 0.0
    for part, mass in zip(bins(reach)[1:], masses, strict=True):
        inside = passed + mass >= 1e-4 * sum(masses) and passed <= (1 - 1e-4) * sum(masses)
        chances += [inside * mass / len(part)] * len(part)
        passed += mass
    total = sum(chances)
    return [chance / total for chance in chances]


@cache
def decay(pace, reach):
    heights = [0.0]
    for part in bins(reach)[1:]:
        age = (sum(part) / len(part) - 1) / max(pace, 0.5)
        heights += [math.exp(-age) * (age < 8)] * len(part)
    total = sum(heights)
    return [height / total for height in heights]


class Rates:
    """The rates of docs/events.md, over distinct (place, kind, tick) in time order. Scope 1 is linked."""

    def __init__(self, events, links, reach, dilution):
        self.events, self.reach, self.dilution = events, reach, dilution
        self.beside = {place: set() for place, _, _ in events}
        for one, other in links:
            self.beside[one].add(other)
            self.beside[other].add(one)
        self.places, self.kinds = (Counter(event[field] for event in events) for field in (0, 1))
        self.pairs = Counter(event[:2] for event in events)
        self.counted = []
        for scope in 0, 1:
            reached = Counter()
            for place, kind, _ in events:
                reached[kind] += len(self.beside[place]) if scope else 1
            counts = sorted(reached.values())
            most = max((n for at, n in enumerate(counts) if n <= sum(counts[: at + 1]) / 4), default=0)
            self.counted.append({kind for kind, count in reached.items() if count <= most})
        self.earlier = cache(self.earlier)

    def earlier(self, event, scope):
        """The events that could have caused this one, with their delays."""
        places = self.beside[event[0]] if scope else {event[0]}
        return [
            (other, event[2] - other[2])
            for other in self.events
            if other[0] in places and other != event and 0 <= event[2] - other[2] <= self.reach[scope]
        ]

    def background(self, event):
        place, kind, tick = event

        def level(last, field=None):
            ticks = [e[2] for e in self.events if e[2] < tick and (field is None or e[field] == event[field])]
            return max(1 / (tick - ticks[-last]) - 1 / self.reach[0], 0) if len(ticks) >= last else 0

        here, same = self.places[place] - 1, self.pairs[place, kind] - 1
        shared = [level(24), level(256), level(8, 1)]
        activity = [
            sum(
                decay(reach / 4**speed, reach)[delay]
                for other, delay in self.earlier(event, scope)
                if other[1] in self.counted[scope]
            )
            for scope, reach in enumerate(self.reach)
            for speed in range(7, -1, -1)
        ]
        scaled = [value * count for count in (here, same) for value in shared]
        return [1, here, same, *scaled, level(8, 0), level(24, 0), *activity]

    def effects(self, event, source, scope, number):
        """What each event of the source adds to this one's rate, for a term of weight 1."""
        total = self._audience(source, scope)
        return {
            other: law(number, self.reach[scope])[delay] * self._share(other[0], scope) / total
            for other, delay in self.earlier(event, scope)
            if other[1] == source
        }

    def of(self, target):
        """Its events by place, then time."""
        return sorted(event for event in self.events if event[1] == target)

    def column(self, target, source, scope, number):
        return [sum(self.effects(event, source, scope, number).values()) for event in self.of(target)]

    def _share(self, place, scope):
        return len(self.beside[place]) ** -self.dilution if scope else 1

    def _audience(self, source, scope):
        return sum(
            count * self._share(place, scope) * (len(self.beside[place]) if scope else 1)
            for (place, kind), count in self.pairs.items()
            if kind == source
        )

    def explain(self, event, background, terms, credences):
        """The event's cause or None, and the probability of that."""
        alone = sum(value * weight for value, weight in zip(self.background(event), background, strict=True))
        rates = Counter()
        for term in terms:
            for other, rate in self.effects(event, term.source, term.scope, term.law).items():
                rates[other] += term.weight * rate
        for source, scope in {term[:2] for term in terms if term.source != event[1]}:
            own = [term for term in terms if term[:2] == (source, scope)]
            heights = sum(term.weight * np.array(law(term.law, self.reach[scope])) for term in own)
            for other, rate in self.effects(
                event, source, scope, -1
            ).items():  # A tie is as a typical effect.
                rates[other] = max(rates[other], rate * (heights @ heights) / heights.sum())
        total = alone + rates.total()
        believed = {other: rate * credences.get((other[1], event[1]), 1) for other, rate in rates.items()}
        if rates.total() <= alone:
            return None, 1 - sum(believed.values()) / total
        cause = max(rates, key=lambda other: (rates[other], other[2], other))
        return cause, believed[cause] / total


def best_likelihood(columns, floor, rounds=1500):
    """Of columns of area 1, by expectation-maximisation."""
    columns = np.array(columns)
    weights = np.full(len(columns), columns.shape[1] / len(columns))
    for _ in range(rounds):
        weights *= columns @ (1 / (floor + weights @ columns))
    return np.log(floor + weights @ columns).sum() - weights.sum()
