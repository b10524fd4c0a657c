"""One alert for a storm: a root event and all that it has caused, on any place.

The alert is known by its root. Where a late event or a new fit gives that root a cause, the alert is
resolved, and the alert of the earlier root takes over its events.
"""

import json
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core import Engine
from ...core._engine import model_of, settings_of
from ...core._intake import as_batch
from ...core._questions._causes import as_events
from ...core._questions._lookup import count
from ...core._reports import Batch
from ._alert import PAGE, PAGE_LABEL, STORM, AlertRules, Event
from ._labels import EventLabels
from ._outbox import Key, Outbox
from ._paging import FiringAlarm, Paging, StormPage, Timing, sure_causes

if TYPE_CHECKING:
    from ...core._models._events import EventFit

_MAX_WAITING = _MAX_REMEMBERED = 10_000
_EVENTS_A_SECOND = 20_000  # The most that judging may read, so that the engine's thread is mostly free.
_IN_SUMMARY, _LISTED, _NAMED = 5, 50, 5
# A quiet storm stays on while it is expected to have more effects than this, but not for over an hour.
_STILL_EXPECTED, _LONGEST_WAIT, _LOOK_EVERY = 0.02, 3600.0, 5.0


@dataclass
class _Firing:
    heard: float  # When it last grew, by the wall clock.
    looked: float = -np.inf
    events: Batch | None = None  # None after a restart, until it has been judged again.
    fit: "EventFit | None" = None

    def expected(self, now: float) -> float:
        """The number of effects that it may still have."""
        if self.events is None or self.fit is None or now - self.heard > _LONGEST_WAIT:
            return 0.0
        then = float(np.asarray(self.events.time).max()) + now - self.heard
        return sum(risk.probability for risk in self.fit.at_risk(self.events, then))


class StormAlerts:
    """Does for a model of events what `Spreading` does for the others. `paged` are Alertmanager's events."""

    def __init__(
        self, rules: AlertRules, outbox: Outbox, labels: EventLabels, paged: Container[Event]
    ) -> None:
        self._rules, self._outbox, self._labels, self._paged = rules, outbox, labels, paged
        self._fit: EventFit | None = None
        self._waiting: OrderedDict[Event, None] = OrderedDict()
        self._judged: OrderedDict[Event, float] = OrderedDict()  # With when each was first judged.
        self._firing: dict[Key, _Firing] = {}
        self._told: OrderedDict[Key, int] = OrderedDict()  # Sizes, so that events sent again are no news.
        self._next_judgement = -np.inf

    def resume(self, engine: Engine, now: float) -> None:
        """After a start: alerts that fire get a whole hold time, and open storms are judged again."""
        for key, alert in self._outbox.firing(STORM):
            self._firing[key], self._told[key] = _Firing(now), int(alert.annotations["size"])
            self._waiting[key[1], key[2], float(key[3])] = None
        kept = as_events(model_of(engine), settings_of(engine)).kept
        self._wait_for(kept.latest(_MAX_WAITING - len(self._waiting)), now - self._rules.hold)

    def hear(self, engine: Engine, batch: Batch, now: float, backlog: bool) -> None:
        """Of a `backlog`, only the storms that would still be on count."""
        age = self._rules.max_age
        self._wait_for(batch, now - (min(age, self._rules.hold) if backlog else age) if age else -np.inf)

    def pass_over(self) -> None:
        self._waiting.clear()

    def end_silent(self, now: float) -> None:
        for key, storm in list(self._firing.items()):
            if now - storm.heard > self._rules.hold and now - storm.looked >= _LOOK_EVERY:
                storm.looked = now
                if storm.expected(now) < _STILL_EXPECTED:
                    self._resolve(key, now)

    def judge(self, engine: Engine, now: float) -> None:
        model = as_events(model_of(engine), settings_of(engine))
        if model.fit is not self._fit:  # It may know of storms that the last one missed.
            self._fit = model.fit
            self._waiting.update(
                (event, None) for event, at in self._judged.items() if now - at <= self._rules.hold
            )
        if not self._waiting or now < self._next_judgement:
            return
        waiting, self._waiting = self._waiting, OrderedDict()
        self._judged.update((event, now) for event in waiting if event not in self._judged)
        while len(self._judged) > _MAX_REMEMBERED:
            self._judged.popitem(last=False)
        since = min(time for *_, time in waiting)
        found = model.causes(since)
        read_from = float(np.asarray(found.events.time).min(initial=since)) - model.fit.horizon
        self._next_judgement = now + model.kept.count_since(read_from) / _EVENTS_A_SECOND
        events: list[Event] = [(place, kind, time or 0.0) for place, kind, time in found.events]
        storms: defaultdict[int, list[int]] = defaultdict(list)
        for row, root in enumerate(found.root.tolist()):
            storms[root].append(row)
        for root, rows in storms.items():
            if any(events[row] in waiting for row in rows):
                effects = [events[row] for row in rows if row != root]
                self._follow(
                    events[root], effects, _Firing(now, now, found.events.rows(np.array(rows)), model.fit)
                )

    def _wait_for(self, batch: Batch, since: float) -> None:
        for place, kind, time in batch.rows(np.asarray(batch.time) >= since) if len(batch) else ():
            self._waiting[place, kind, time or 0.0] = None
        while len(self._waiting) > _MAX_WAITING:
            self._waiting.popitem(last=False)
            self._outbox.count_storm()

    def _follow(self, root: Event, effects: Sequence[Event], storm: _Firing) -> None:
        key, now = _key(root), storm.heard
        # An alarm that only repeats itself is no storm, so each place and kind counts once.
        explained = {event[:2] for event in effects} - {root[:2]}
        replaced = [other for other in map(_key, effects) if other in self._firing]
        if key not in self._firing and not replaced and 1 + len(explained) < self._rules.size:
            return
        if self._told.get(key) == 1 + len(effects) and not replaced:
            if firing := self._firing.get(key):
                firing.events, firing.fit = storm.events, storm.fit
            return
        assert storm.fit is not None
        labels = {**self._labels.of_group(root[0]), "severity": "warning", **_labels(root)}
        notes = _annotations(root, effects, storm.fit, self._rules.risk)
        if not self._outbox.fire(key, labels, notes, now, all(e in self._paged for e in (root, *effects))):
            return
        self._firing[key], self._told[key] = storm, 1 + len(effects)
        self._told.move_to_end(key)
        if len(self._told) > _MAX_REMEMBERED:
            self._told.popitem(last=False)
        for other in replaced:
            self._resolve(other, now)
            self._told.pop(other, None)

    def _resolve(self, key: Key, now: float) -> None:
        self._outbox.resolve(key, now)
        del self._firing[key]


class StormPages:
    """Keeps `Paging` supplied with the live model's causes, and its pages in the outbox."""

    def __init__(self, rules: AlertRules, outbox: Outbox) -> None:
        self._rules, self._outbox = rules, outbox
        self._paging = Paging(rules, Timing(), outbox.version)  # No earlier page had a higher number.
        self._causes: dict[Event, Event] = {}
        self._asked: tuple[int, float, EventFit] | None = None
        self._next_question = -np.inf
        self._sizes: dict[int, int] = {}  # Of each page's storm, as last told.

    def judge(
        self,
        engine: Engine,
        alarms: Sequence[FiringAlarm],
        reach: Mapping[int, frozenset[str]],
        timing: Timing,
        now: float,
        quiet: bool,
    ) -> set[str]:
        """The ids of the alarms to hide. While it is `quiet`, no new cause is taken up.

        The fit of a network that is withheld has no firm edge, so nothing is hidden then.
        """
        model, paging = as_events(model_of(engine), settings_of(engine)), self._paging
        fit, paging.timing = model.fit, timing
        since = min((alarm.event[2] for alarm in alarms if now - alarm.event[2] < timing.wait), default=None)
        if (
            since is not None
            and not quiet
            and self._asked != (engine.seq, since, fit)
            and now >= self._next_question
        ):
            self._asked = engine.seq, since, fit
            self._next_question = now + model.kept.count_since(since - fit.horizon) / _EVENTS_A_SECOND
            earlier = {event: cause for event, cause in self._causes.items() if event[2] < since}
            self._causes = earlier | sure_causes(model.causes(since), fit)
        firing = {alarm.event for alarm in alarms}
        self._causes = {
            event: cause
            for event, cause in self._causes.items()
            if (event in firing or now - event[2] < timing.wait) and (cause[1], event[1]) in fit.firm
        }
        hidden = paging.judge(alarms, self._causes, reach, now)
        for page in paging.pages.values():
            if not page.withdrawn and self._sizes.get(page.number, 0) < len(page.storm):
                self._tell(page, fit, now)
        self.end_unneeded(now)
        return set(hidden)

    def end_unneeded(self, now: float) -> None:
        """The pages of an earlier run are given the time to be sent."""
        self._paging.end_unneeded(now)
        for key, alert in self._outbox.firing(PAGE):
            page = self._paging.pages.get(number := int(key[1]))
            over = number in self._sizes or now - alert.starts > self._paging.timing.longest
            if page.withdrawn if page else over:
                self._outbox.resolve(key, now)
                self._sizes.pop(number, None)

    def _tell(self, page: StormPage, fit: "EventFit", now: float) -> None:
        lead = page.alarms[0]
        # The alarms that it stands for come first, since only the first few are named.
        effects = dict.fromkeys([*(alarm.event for alarm in page.alarms), *page.storm])
        effects.pop(page.root, None)
        labels = {**lead.labels, **_labels(page.root), PAGE_LABEL: str(page.number)}
        notes = {**lead.annotations, **_annotations(page.root, list(effects), fit, self._rules.risk)}
        if self._outbox.fire((PAGE, str(page.number)), labels, notes, now):
            self._sizes[page.number] = len(page.storm)
        else:
            page.withdrawn = True


def _key(root: Event) -> Key:
    return STORM, root[0], root[1], repr(root[2]).removesuffix(".0")


def _labels(root: Event) -> dict[str, str]:
    _, place, kind, time = _key(root)
    return {"alertname": STORM, "storm": f"{place}/{kind}@{time}", "root": kind, "place": place}


def _annotations(root: Event, effects: Sequence[Event], fit: "EventFit", least: float) -> dict[str, str]:
    explained = Counter(event[:2] for event in effects if event[:2] != root[:2])
    risks = [risk for risk in fit.at_risk(as_batch([root, *effects])) if risk.probability >= least][:_NAMED]
    places = list(dict.fromkeys(event[0] for event in (root, *effects)))
    named = ", ".join(f"{kind} on {place}" for place, kind in list(explained)[:_IN_SUMMARY]) or "nothing else"
    more = f" and {len(explained) - _IN_SUMMARY:,} more" * (len(explained) > _IN_SUMMARY)
    ahead = ", ".join(f"{kind} on {place} ({risk:.0%})" for place, kind, risk in risks) or "none"
    lists = {
        "places": places[:_LISTED],
        "explains": [
            {"place": place, "kind": kind, "count": times}
            for (place, kind), times in list(explained.items())[:_LISTED]
        ],
        "at_risk": [{"place": place, "kind": kind, "risk": round(risk, 3)} for place, kind, risk in risks],
    }
    return {
        "summary": (
            f"{root[1]} on {root[0]} is the likely root of a storm of {count(1 + len(effects), 'alarm')} on "
            f"{count(len(places), 'device')}. It explains {named}{more}. At risk next: {ahead}."
        ),
        "root": root[1],
        "place": root[0],
        "size": str(1 + len(effects)),
        **{name: json.dumps(values, ensure_ascii=False) for name, values in lists.items()},
    }
