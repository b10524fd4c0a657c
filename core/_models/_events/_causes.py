"""Asks a fitted model what caused each event, and what may follow."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._reports import Batch
from ._background import COLUMNS, Census, ages_of, write_columns
from ._delays import BOUNDS, delay_laws
from ._effects import Effects, candidates
from ._log import Codes, EventLog, Floats, Ints, links_of, neighbours, numbered, read_log
from ._pairs import BYTE, LINKED, SCOPES, Spans, Vicinity, spreads

_CHUNK = 20_000
_LEAST_RISK = 0.001


class Causes(NamedTuple):
    """One entry for each row of `events`, which the other arrays number from 0."""

    events: Batch
    cause: Ints  # -1 for a root.
    root: Ints  # A root is its own.
    probability: Floats  # That this is the cause; for a root, that it has none.
    first: Ints  # The first row with the same place, kind and time. Only such rows are named as causes.

    @classmethod
    def none(cls, events: Batch) -> "Causes":
        """Every event is a root."""
        first = _first_rows(*read_log(events))[1] if len(events) else np.zeros(0, np.int64)
        return cls(events, np.full(len(events), -1), np.arange(len(events)), np.ones(len(events)), first)


class Risk(NamedTuple):
    place: str
    kind: str
    probability: float


@dataclass(frozen=True, eq=False)
class Explainer:
    """The rates of a fit, with the names and the clock of the log that it was fitted to."""

    places: Sequence[str]
    kinds: Sequence[str]
    clock: tuple[float, float]
    links: Sequence[tuple[str, str]] | None  # As in the fit. None takes all places as linked.
    given: Sequence[tuple[str, str]] | None  # Where the fit reached beyond the given links, those links.
    reach: tuple[int, int]
    most: int
    dilution: float
    census: Census
    counted: NDArray[np.bool_]  # As in `Scene`.
    background: Floats  # [kind, column]
    effects: list[Effects]  # By scope.
    credences: Mapping[tuple[int, int], float]  # By source and target. A kind's repeats are not in doubt.
    rhythms: list[Effects]  # The same for the terms that foretell an event without being its cause.
    # By source and target, the times between which an edge held, if it did not throughout.
    periods: Mapping[tuple[str, str], tuple[float | None, float | None]] = field(default_factory=dict)

    @property
    def horizon(self) -> float:
        return (max(self.reach) + 2) * self.clock[1]

    def causes(self, events: Batch) -> Causes:
        log, event = read_log(events, self.clock)
        cause, probability = self._attribute(log)
        row, first = _first_rows(log, event)
        root = np.where(cause[event] < 0, np.arange(len(events)), row[_ancestors(cause)][event])
        return Causes(events, np.where(cause < 0, -1, row[cause])[event], root, probability[event], first)

    def excitation(self, events: Batch, chosen: Codes) -> Floats:
        """[own or any, repeats or edges, chosen] What strictly earlier events add to the rate at an event.

        That is the rate of its own kind, or of any kind. `chosen` numbers the events as `read_log` does.
        """
        log = read_log(events, self.clock)[0]
        kind, near = self._placed(log)
        spans = [near.spans(chosen, scope) for scope in SCOPES]
        as_one_kind = [part._replace(kind=np.zeros_like(part.kind)) for part in spans]

        def added(spans: list[Spans], effects: list[Effects]) -> Floats:
            row, source, rate = candidates(near, self.dilution, spans, effects)
            earlier = log.tick[source] < log.tick[chosen[row]]
            return np.bincount(row, rate * earlier, len(chosen)).astype(np.float64)

        found = np.zeros((2, 2, len(chosen)))
        for terms in self.effects, self.rhythms:
            effects = [_renumbered(part, kind, len(self.kinds)) for part in terms]
            for edges in False, True:
                own = [part.rows((part.source != part.target) == edges) for part in effects]
                found[:, int(edges)] += added(spans, own), added(as_one_kind, [part.pooled() for part in own])
        return found

    def _placed(self, log: EventLog) -> tuple[Ints, Vicinity]:
        """The fit's number for each kind of another log, or -1, and where its events look for causes."""
        kind = np.array([self._kind_numbers.get(name, -1) for name in log.kinds])
        links = None if self.links is None else links_of(numbered(self.links, log.places), len(log.places))
        return kind, Vicinity(log, links, self.reach, self.most, len(self.places))

    def _attribute(self, log: EventLog) -> tuple[Ints, Floats]:
        """An event's cause is its likeliest candidate, if the candidates together outweigh the background."""
        place = np.array([self._place_numbers.get(name, -1) for name in log.places])
        kind, near = self._placed(log)
        ages, counted = ages_of(log), self.counted.take(kind, axis=1) & (kind >= 0)
        given = links_of(numbered(self.given, log.places), len(log.places)) if self.given else None
        effects = [_renumbered(part, kind, len(self.kinds)) for part in self._with_ties]
        rhythms = [_renumbered(part, kind, len(self.kinds)) for part in self.rhythms]
        keys, table = self._by_pair
        # The second row is the choice among strictly earlier events, for where ties would make a circle.
        cause, probability = np.full((2, len(log)), -1), np.ones((2, len(log)))
        for start in range(0, len(log), _CHUNK):
            events = np.arange(start, min(start + _CHUNK, len(log)), dtype=np.int32)
            spans = [near.spans(events, scope) for scope in SCOPES]
            own = kind[log.kind[events]]
            counts = self.census.events_of(place[log.place[events]], own)
            matrix = np.empty((COLUMNS, len(events)))
            write_columns(spans, self.reach, ages[events], *counts, counted, matrix)
            alone = (matrix.T * self.background[own]).sum(axis=1)
            row, _, rate = candidates(near, self.dilution, spans, rhythms)
            alone += np.bincount(row, rate, len(events))
            row, source, rate = candidates(near, self.dilution, spans, effects)
            pair, time = kind[log.kind[source]] * len(self.kinds) + own[row], log.time[source]
            at = keys.searchsorted(pair)
            credence, since, until = table.take(np.where(keys[at] == pair, at, -1), axis=1)
            # What comes by an edge that is off, or from further away than a given link, is background.
            far = (time < since) | (time >= until)
            if given:
                origin, place_of = log.place[source].astype(np.int64), log.place[events[row]]
                far |= (origin != place_of) & ~np.isin(origin * len(log.places) + place_of, given.keys)
            alone += np.bincount(row[far], rate[far], len(events))
            delay = log.time[events][row] - time
            allowed = ~far & (delay >= 0)
            for choice in range(2):
                chosen = _choose(row[allowed], source[allowed], rate[allowed], credence[allowed], alone)
                cause[choice, events], probability[choice, events] = chosen
                allowed &= (delay > 0) & (log.time[chosen[0]] == log.time[events])[row]
        _break_circles(cause, probability)
        return cause[0], probability[0]

    def at_risk(self, events: Batch, now: float | None) -> list[Risk]:
        """Direct effects only, and only those (place, kind) that are not among the events."""
        rows = sorted({(place, kind, time or 0.0) for place, kind, time in events})
        now = max(time for *_, time in rows) if now is None else now
        seen, safe = {row[:2] for row in rows}, defaultdict(lambda: 1.0)
        for place, kind, time in rows:
            waited = (now - time) / self.clock[1] + 0.5
            reached, beside = (places.get(place, ()) for places in self._neighbours)
            spread = spreads(self.dilution)[min(len(reached), BYTE)]
            for scope, target, passed in self._leaving.get(kind, ()):
                if _outside(time, *self.periods.get((kind, target), (None, None))):
                    continue
                bounds = BOUNDS[: len(passed)]
                scale = spread if scope == LINKED else 1.0
                total, gone = scale * passed[-1], scale * float(np.interp(waited, bounds, passed))
                # Under one effect an event, silence so far is evidence that none will come.
                chance = (total - gone) / (1 - gone) if total < 0.99 else -math.expm1(4.6 * (gone - total))
                for where in beside if scope == LINKED else (place,):
                    if (where, target) not in seen:
                        safe[where, target] *= 1 - chance
        risks = [Risk(place, kind, float(1 - chance)) for (place, kind), chance in safe.items()]
        risks = [risk for risk in risks if risk.probability >= _LEAST_RISK]
        return sorted(risks, key=lambda risk: (-risk.probability, risk.place, risk.kind))

    @cached_property
    def _by_pair(self) -> tuple[Ints, Floats]:
        """Keys of pairs of kinds, and [credence | since | until, pair]. The last stands for any other."""
        number, kinds = self._kind_numbers, len(self.kinds)
        periods = {(number[source], number[target]): span for (source, target), span in self.periods.items()}
        pairs = [*sorted({*self.credences, *periods}), (kinds, 0)]
        rows = [(self.credences.get(pair, 1.0), *periods.get(pair, (None, None))) for pair in pairs]
        return np.array([a * kinds + b for a, b in pairs], np.int64), np.array(rows, np.float64).T.copy()

    @cached_property
    def _with_ties(self) -> list[Effects]:
        """Any edge explains a tie as well as it does its typical effect, though the fit may have seen none.

        A monitor that looks now and then stamps a cause and its effects with one time.
        """
        found = []
        for scope, (target, source, rate) in zip(SCOPES, self.effects, strict=True):
            mass, rate = rate * delay_laws(self.reach[scope]).width, rate.copy()
            typical = (mass * rate).sum(axis=1) / mass.sum(axis=1)
            rate[:, 0] = np.maximum(rate[:, 0], typical * (source != target))
            found.append(Effects(target, source, rate))
        return found

    @cached_property
    def _place_numbers(self) -> dict[str, int]:
        return {name: code for code, name in enumerate(self.places)}

    @cached_property
    def _kind_numbers(self) -> dict[str, int]:
        return {name: code for code, name in enumerate(self.kinds)}

    @cached_property
    def _neighbours(self) -> tuple[dict[str, set[str]], dict[str, set[str]]]:
        """As in the fit, and by the links along which a cause may be named."""
        reached = neighbours(self.links or ())
        return reached, neighbours(self.given) if self.given else reached

    @cached_property
    def _leaving(self) -> dict[str, list[tuple[int, str, Floats]]]:
        """For each source, its edges: the scope, the target, and the effects expected before each bin."""
        leaving = defaultdict(list)
        for scope, effects in zip(SCOPES, self.effects, strict=True):
            width = delay_laws(self.reach[scope]).width
            for target, source, rate in zip(*effects, strict=True):
                passed = np.concatenate(([0], np.cumsum(rate * width)))
                leaving[self.kinds[source]].append((scope, self.kinds[target], passed))
        return leaving


def _outside(time: float, since: float | None, until: float | None) -> bool:
    return (since is not None and time < since) or (until is not None and time >= until)


def _first_rows(log: EventLog, event: Ints) -> tuple[Ints, Ints]:
    """The first row of each event, and of each row's event."""
    row = np.full(len(log), len(event))
    np.minimum.at(row, event, np.arange(len(event)))
    return row, row[event]


def _renumbered(effects: Effects, kind: Ints, kinds: int) -> Effects:
    """In the numbers of a log whose kind `k` is the fit's `kind[k]`. Both are in the order of their names."""
    number: Codes = np.full(kinds, -1, np.int32)
    number[kind[kind >= 0]] = np.flatnonzero(kind >= 0)
    target, source = number[effects.target], number[effects.source]
    return Effects(target.astype(np.int64), source, effects.rate).rows((target >= 0) & (source >= 0))


def _choose(row: Ints, source: Ints, rate: Floats, credence: Floats, alone: Floats) -> tuple[Ints, Floats]:
    """Where an edge is not real, the events that it seems to explain come from the background."""
    caused, best, cause = np.bincount(row, rate, len(alone)), np.zeros(len(alone)), np.full(len(alone), -1)
    np.maximum.at(best, row, rate)
    top = (rate == best[row]) & (caused > alone)[row]
    np.maximum.at(cause, row[top], source[top])
    named = np.bincount(row, rate * credence * (source == cause[row]), len(alone))
    doubted = np.bincount(row, rate * (1 - credence), len(alone))
    return cause, np.where(cause < 0, alone + doubted, named) / (alone + caused)


def _ancestors(cause: Ints) -> Ints:
    """Each event's root; for an event that leads into a circle, some event of the circle."""
    above = np.where(cause < 0, np.arange(len(cause)), cause)
    for _ in range(len(cause).bit_length()):
        above, before = above[above], above
        if (above == before).all():
            break
    return above


def _break_circles(cause: Ints, probability: Floats) -> None:
    """Events with one time may name each other. The one that loses least by it takes its second choice."""
    above, done = _ancestors(cause[0]), set()
    for event in np.unique(above[cause[0, above] >= 0]).tolist():
        circle = []
        while event not in done:
            done.add(event)
            circle.append(event)
            event = int(cause[0, event])
        if circle:
            loser = min(circle, key=lambda member: (probability[0, member], member))
            cause[0, loser], probability[0, loser] = cause[1, loser], probability[1, loser]
