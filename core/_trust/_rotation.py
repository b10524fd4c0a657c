"""The verdict on a log: what edges save on saying which of two events came first, against a rotated log.

Rotating each place's series of each kind by an offset of its own keeps rates and flapping, and breaks every
edge. It also breaks daily rhythms and maintenance, which bring kinds together without any edge. So coming
together counts for nothing here. Only order does: those bring `b` after `a` as often as `a` after `b`.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels import kernel
from .._models._events._delays import LONGEST
from .._models._events._log import Codes, EventLog, Floats, Ints, group_order, numbered, read_log, starts
from .._models._evidence import three_digits
from .._network import Verdict
from .._reports import Batch
from .._settings import Settings

# A plain network shows in the first sample. The second is read only where that one fails.
_FIRST_SAMPLE, _SECOND_SAMPLE, _STRETCHES = 20_000, 300_000, 8
_MOST_KINDS = 400  # The commonest. The table of counts grows with their square.
_MOST_BETWEEN = 256  # Events between a cause and its effect, which is as far as the fit looks on one place.
_PARTS = 64  # Of the time. They are taken as independent, and no delay is longer than one.
_EDGE_SHARES = [2.0**-power for power in range(1, 15, 2)]  # Of the pairs of kinds.
# By Ville's inequality, independent pairs without an edge save this many bits in one log of a thousand.
# Rotations tell what dependent ones save: two alarms that come hourly keep one order however they are turned.
# Theirs is a sum of lumps of some bits each, so its spread grows with its root.
_MARGIN, _SPREAD = 10.0, 8.0
# One rotation is enough for a log that leads it so many times over, and two for half that lead.
_ROTATIONS, _FAR_AHEAD = 7, 20.0
_CLOSE = 1 / 32, 1 / 256  # Of the usual gap within a series.
# An edge takes about 25 effects to show here. So a true network can fail unless most events are of kinds that
# have this many, and a failure is then no finding.
_FEWEST_EVENTS, _ENOUGH_A_KIND = 30, 400

_FIGURES = "save {saved:,.0f} bits in saying which came first among {events:,} events"
_SUMMARIES = {
    "better": f"Edges {_FIGURES}, and only {{rotated:,.0f}} when the log is rotated in time.",
    "chance": f"The network is no better than chance: edges {_FIGURES}, too close to the {{rotated:,.0f}} "
    "when the log is rotated in time. Do not rely on it; run netcover check to see what limits the data.",
    "too_few": "There are too few events to tell a network from noise; that takes a longer log.",
}


class Events(NamedTuple):
    """In time order, with ticks that count from 0. Without `links`, any two places may be linked."""

    place: Codes
    kind: Codes
    tick: Floats
    links: Ints | None
    reach: float  # In ticks.

    @property
    def series(self) -> Ints:
        """A number for each event's place and kind."""
        return self.place.astype(np.int64) * _MOST_KINDS + self.kind

    def rows(self, which: Ints) -> "Events":
        return self._replace(place=self.place[which], kind=self.kind[which], tick=self.tick[which])


def judge_log(batch: Batch, settings: Settings) -> Verdict:
    """The same events and settings always get the same verdict."""
    log = read_log(batch.within(settings.window), max_lag=settings.max_lag)[0] if len(batch) else None
    if log is None or len(log) < _FEWEST_EVENTS or len(log.kinds) < 2 or log.tick[0] == log.tick[-1]:
        return Verdict("too_few", None, None, _SUMMARIES["too_few"])
    events, rng = events_of(log, settings), np.random.default_rng(0)
    events = stretches(events, _SECOND_SAMPLE)
    saved, most = _compare(events, count := min(len(events.tick), _FIRST_SAMPLE), rng)
    if saved <= _to_pass(most) and count < len(events.tick):
        saved, most = _compare(events, count := len(events.tick), rng)
    # Regular alarms keep some order under any rotation, but a rotation seldom brings them close together.
    for share in _CLOSE:
        if _MARGIN < saved <= _to_pass(most):
            close = events._replace(reach=min(events.reach, share * _usual_gap(events)))
            if (again := _compare(close, count, rng))[0] > _to_pass(again[1]):
                saved, most = again
    enough = np.median(np.bincount(log.kind)[log.kind]) >= _ENOUGH_A_KIND
    outcome = "better" if saved > _to_pass(most) else "chance" if enough else "too_few"
    summary = _SUMMARIES[outcome].format(saved=saved, rotated=most, events=count)
    return Verdict(outcome, three_digits(saved / count), three_digits(most / count), summary)


def _compare(events: Events, count: int, rng: np.random.Generator) -> tuple[float, float]:
    """What so many of the events save, and the most that as many of any rotation do."""
    saved, most = saved_bits(stretches(events, count)), 0.0
    for done in range(1, _ROTATIONS + 1):
        most = max(most, saved_bits(stretches(rotated(events, rng), count)))
        if not 1 < saved / _to_pass(most) < _FAR_AHEAD / done:
            break
    return saved, most


def _to_pass(rotated: float) -> float:
    return _MARGIN + rotated + _SPREAD * math.sqrt(rotated)


def _usual_gap(events: Events) -> float:
    order = np.argsort(series := events.series, kind="stable")
    gaps = np.diff(events.tick[order])[np.diff(series[order]) == 0]
    return float(np.median(gaps)) if len(gaps) else 0.0


def events_of(log: EventLog, settings: Settings) -> Events:
    common = np.sort(np.argsort(-np.bincount(log.kind), kind="stable")[:_MOST_KINDS])
    number = np.full(len(log.kinds), -1, np.int32)
    number[common] = np.arange(len(common))
    links = None if settings.topology is None else numbered(settings.topology, log.places)
    links = None if links is None else links[(links >= 0).all(axis=1)]
    reach = LONGEST if settings.max_lag is None else min(settings.max_lag / log.unit + 1e-6, LONGEST)
    events = Events(log.place, kind := number[log.kind], log.tick, links, float(reach))
    return events.rows(np.flatnonzero(kind >= 0))


def stretches(events: Events, count: int) -> Events:
    """At most so many events, in stretches that are spread from the first event to the last.

    Long silences are cut, or a rotation would scatter the events up to a stray date, and none would meet.
    """
    if len(events.tick) > count:
        firsts = np.linspace(0, len(events.tick) - count // _STRETCHES, _STRETCHES).astype(np.int64)
        events = events.rows((firsts[:, None] + np.arange(count // _STRETCHES)).ravel())
    gaps = np.diff(events.tick, prepend=events.tick[0])
    longest = 16 * np.quantile(gaps[gaps > 0], 0.99, method="lower") if gaps.any() else 0
    return events._replace(tick=np.cumsum(np.minimum(gaps, longest)))


def rotated(events: Events, rng: np.random.Generator) -> Events:
    series = np.unique(events.series, return_inverse=True)[1]
    span = events.tick[-1] + 1
    tick = (events.tick + np.floor(span * rng.random(series.max() + 1))[series]) % span
    return events._replace(tick=tick).rows(np.argsort(tick, kind="stable"))


def leads(events: Events, across: bool) -> tuple[Ints, Ints]:
    """[pair of kinds, octave of the delay] How much more often the first kind came first, and the variance.

    Two events count if no event of either kind lies between them: on one place, or if `across`, on the two
    ends of a link. What happens there in one part of the time may be one coincidence, so the variance is the
    sum of the squares of the parts' leads. The pair of `a < b` is number `b * (b - 1) / 2 + a`.
    """
    places, kinds = int(events.place.max()) + 1, int(events.kind.max()) + 1
    start, rows = starts(events.place, places), group_order(events.place, places)
    if across and events.links is None:
        start, rows = np.array([0, len(rows) * (places > 1)]), np.arange(len(rows))
    elif across and events.links is not None:  # A lane for each link, with the events of both its ends.
        ends = events.links[(events.links < places).all(axis=1)].ravel()
        count = np.diff(start)[ends]
        rows = rows[np.arange(count.sum()) + np.repeat(start[ends + 1] - np.cumsum(count), count)]
        lane = np.repeat(np.arange(len(ends)) // 2, count)
        start, rows = starts(lane, len(ends) // 2), np.sort(lane << 32 | rows) & 0xFFFFFFFF
    span = float(events.tick[-1] + 1)
    reach = min(events.reach, span / _PARTS)
    tally = np.zeros((kinds * (kinds - 1) // 2, math.frexp(reach)[1] * (reach >= 1), 4), np.int64)
    columns = events.place[rows], events.kind[rows], events.tick[rows]
    _count(start, *columns, across, reach, span, np.full((2, kinds), -1), tally)
    return tally[..., 0], tally[..., 1]


@kernel
def _count(
    start: Ints, place: Codes, kind: Codes, tick: Floats, across: bool, reach: float, span: float,
    scratch: Ints, tally: Ints,
) -> None:  # fmt: skip
    """`tally[pair, octave]` is the lead, its variance, the latest part, and the lead in that part.

    Events that tie are in no order, so the order in which a lane lists them must not show.
    """
    latest, met = scratch[0], scratch[1]  # Each kind's latest row, and the latest row that looked back at it.
    for lane in range(len(start) - 1):
        tied_from = start[lane]
        for row in range(start[lane], start[lane + 1]):
            own, now = np.int64(kind[row]), tick[row]
            if now > tick[tied_from]:
                tied_from = row
            since = max(tick[latest[own]] if latest[own] >= start[lane] else -1.0, now - reach)
            if tied_from - _MOST_BETWEEN > start[lane]:
                since = max(since, tick[tied_from - _MOST_BETWEEN - 1] + 0.5)
            latest[own] = met[own] = row
            part, at, octave = lane * _PARTS + int(now / span * _PARTS), tied_from - 1, 0
            while at >= start[lane] and tick[at] >= since:
                other = np.int64(kind[at])
                if met[other] != row and (place[at] != place[row]) == across:
                    while now - tick[at] >= 2 << octave:
                        octave += 1
                    high, step = max(own, other), 1 if other < own else -1
                    pair = high * (high - 1) // 2 + min(own, other)
                    within = tally[pair, octave, 3] * (tally[pair, octave, 2] == part)
                    tally[pair, octave, 0] += step
                    tally[pair, octave, 1] += 2 * within * step + 1
                    tally[pair, octave, 2], tally[pair, octave, 3] = part, within + step
                met[other], at = row, at - 1


def saved_bits(events: Events) -> float:
    """The bits that a code with edges saves on the order of events, against one with even odds.

    It is a mixture over which pairs of kinds have an edge, over its delays, and over its strength.
    """
    lift = np.concatenate([_lifts(*leads(events, across)) for across in (False, True)])
    nats = (np.logaddexp(math.log1p(-share), math.log(share) + lift).sum() for share in _EDGE_SHARES)
    return max(0.0, *nats) / math.log(2)


def _lifts(lead: Ints, variance: Ints) -> Floats:
    """For each pair of kinds that ever met, the nats saved if it has an edge: a normal mixture's."""
    met, high = variance.any(axis=1), np.arange(1, variance.shape[1] + 1)
    if not met.any():
        return np.zeros(0)
    # An edge's delays span one octave or three, or all up to some length.
    low, high = np.concatenate([high - 1, np.maximum(high - 3, 0), 0 * high]), np.tile(high, 3)
    sums = (
        np.pad(each[met], ((0, 0), (1, 0))).cumsum(axis=1).astype(np.float64) for each in (lead, variance)
    )
    leading, spread = (each[:, high] - each[:, low] for each in sums)
    nats = leading**2 / (2 * spread + 2) - np.log1p(spread) / 2
    best = nats.max(axis=1)
    return best + np.log(np.exp(nats - best[:, None]).mean(axis=1))
