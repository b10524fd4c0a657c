"""Whom a finished log would have paged: the service's own rules, with a model that has seen only the past.

A log tells neither ends, nor severities, nor receivers. So a storm's alarms are taken to fire until its last
one has come, to be equally severe, and to go to the same people.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core._reports import Batch
from ._alert import STORM, AlertRules, Event
from ._paging import FiringAlarm, Paging, StormPage, Timing, storms_of, sure_causes

if TYPE_CHECKING:
    from ...core._models._events import EventFit

_EVERYONE = frozenset({"people"})
_GROWTH = 50  # Each listing costs a pass over the storm, so the next waits for one new alarm in so many.


class Page(NamedTuple):
    """A notification about the `shown` alarms, or the storm of `root`, that speaks for the `hidden` too."""

    time: float
    root: Event | None
    shown: list[FiringAlarm]
    hidden: list[FiringAlarm]


class Replay(NamedTuple):
    """`edges` counts the hidden alarms by the kinds of their cause and themselves."""

    pages: list[Page]
    edges: Counter[tuple[str, str]]
    without_netcover: int
    grouped_by_place: int
    with_both: int


class _Entry(NamedTuple):
    """An alarm or the page of the storm of `root`, in sight from `time` `until` it is hidden."""

    time: float
    place: str
    name: str
    root: Event | None
    alarm: FiringAlarm | None
    hides: list[str]
    until: float = math.inf


def past_causes(
    log: Batch, fit_of: "Callable[[Batch], EventFit]", warm_up: int, window: float | None
) -> dict[Event, Event]:
    """The sure cause of each event after the warm-up, by a fit to earlier events alone.

    A fit serves for as many events as it learned from, so that all of them together cost about two fits of
    the whole log. The service refits more often.
    """
    log, causes = log.in_time_order(), dict[Event, Event]()
    time, start = np.asarray(log.time), max(warm_up, 1)
    while start < len(log):
        start = int(time.searchsorted(time[start - 1], "right"))
        past = log.rows(slice(start)).within(window)
        end = int(time.searchsorted(time[min(start + max(len(past), warm_up), len(log)) - 1], "right"))
        fit = fit_of(past)
        found = sure_causes(fit.causes(log.rows(slice(start - len(past), end))), fit)
        causes |= {event: cause for event, cause in found.items() if event[2] > time[start - 1]}
        start = end
    return causes


def replay(
    alarms: Sequence[FiringAlarm],
    causes: Mapping[Event, Event],
    rules: AlertRules,
    wait: float,
    interval: float,
) -> Replay:
    """`wait` and `interval` are Alertmanager's `group_wait` and `group_interval`."""
    plain = {alarm.id: _Entry(alarm.event[2], *alarm.event[:2], None, alarm, []) for alarm in alarms}
    merged: dict[str | StormPage, _Entry] = {id: alert._replace(hides=[]) for id, alert in plain.items()}
    for members in storms_of(alarms, causes).values():
        if len(members) == 1:
            continue
        paging = Paging(rules, Timing(wait, wait + interval))
        speakers, since = _follow(paging, members, causes)
        for page in paging.pages.values():
            merged[page] = _Entry(page.opened, page.alarms[0].event[0], STORM, page.root, None, [])
        for id, speaker in speakers.items():
            merged[id] = merged[id]._replace(until=since[id])
            merged[speaker if isinstance(speaker, StormPage) else speaker.id].hides.append(id)

    def sent(
        alerts: Iterable[_Entry], group: Callable[[_Entry], Hashable]
    ) -> list[tuple[float, list[_Entry]]]:
        return sorted(_notifications(alerts, group, wait, interval), key=itemgetter(0))

    shipped, by_place = attrgetter("name", "place", "root"), attrgetter("place")  # Two kinds of `group_by`.
    notified, by_id = sent(merged.values(), shipped), {alarm.id: alarm for alarm in alarms}
    shown = {alert.alarm.id for _, alerts in notified for alert in alerts if alert.alarm}
    pages = [
        Page(
            time,
            alerts[0].root,
            [alert.alarm for alert in alerts if alert.alarm],
            [by_id[id] for alert in alerts for id in alert.hides if id not in shown],
        )
        for time, alerts in notified
    ]
    hidden = (alarm.event for page in pages for alarm in page.hidden)
    edges = Counter((causes[event][1], event[1]) for event in hidden if event in causes)
    others = sent(plain.values(), shipped), sent(plain.values(), by_place), sent(merged.values(), by_place)
    return Replay(pages, edges, *map(len, others))


def alarm_of(row: int, event: Event, place_label: str) -> FiringAlarm:
    return FiringAlarm(str(row), event, {place_label: event[0], "alertname": event[1]}, {}, _EVERYONE)


def _follow(
    paging: Paging, storm: Sequence[FiringAlarm], causes: Mapping[Event, Event]
) -> tuple[dict[str, StormPage | FiringAlarm], dict[str, float]]:
    """Play Alertmanager for one storm: list its alarms as they come, and each page once it is raised.

    It gives what speaks for each hidden alarm, and since when that is hidden.
    """
    since: dict[str, float] = {}
    firing: list[FiringAlarm] = []
    speakers: dict[str, StormPage | FiringAlarm] = {}
    times = [alarm.event[2] for alarm in storm]
    while (done := len(firing)) < len(storm):
        # Like the service, it takes a large storm's alarms several at a time, but keeps none waiting long.
        last = min(done + done // _GROWTH, bisect_right(times, times[done] + paging.timing.wait / 10) - 1)
        now = times[last]
        firing += storm[done : bisect_right(times, now)]
        reach = None
        while reach is None or paging.pages.keys() - reach.keys():
            reach = dict.fromkeys(paging.pages, _EVERYONE)
            speakers = paging.judge(firing, causes, reach, now)
            firing = [
                a if a.hidden == (a.id in speakers) else a._replace(hidden=not a.hidden) for a in firing
            ]
        since = dict.fromkeys(speakers, now) | since
    return speakers, since


def _notifications(
    alerts: Iterable[_Entry], group: Callable[[_Entry], Hashable], wait: float, interval: float
) -> Iterator[tuple[float, list[_Entry]]]:
    """A group is first flushed after `wait`, and then each `interval` for as long as new alerts come.

    An alarm that is hidden later starts its group's clock all the same, and a flush may come before that.
    """
    flushes: defaultdict[Hashable, list[tuple[float, list[_Entry]]]] = defaultdict(list)
    for alert in sorted(alerts, key=attrgetter("time")):
        own = flushes[group(alert)]
        last = own[-1][0] if own else -math.inf
        if alert.time > last:
            own.append((last + interval if alert.time <= last + interval else alert.time + wait, []))
        if own[-1][0] < alert.until:
            own[-1][1].append(alert)
    return (flush for own in flushes.values() for flush in own if flush[1])
