"""Whom a finished log would have paged: the service's own rules, with a model that has seen only the past.

A log tells neither ends, nor severities, nor receivers. So a storm's alarms are taken to fire until its last
one has come, to be equally severe, and to go to the same people.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core._reports import Batch
from ._alert import AlertRules, Event
from ._paging import Alarm, Paging, StormPage, Timing, storms_of, sure_causes

if TYPE_CHECKING:
    from ...core._models._events import EventFit

_EVERYONE = frozenset({"people"})
_GROWTH = 50  # Each listing costs a pass over the storm, so the next waits for one new alarm in so many.


class Page(NamedTuple):
    """A notification about the `shown` alarms, or the storm of `root`, that speaks for the `hidden` too."""

    time: float
    root: Event | None
    shown: list[Alarm]
    hidden: list[Alarm]


class Replay(NamedTuple):
    """`edges` counts the hidden alarms by the kinds of their cause and themselves."""

    pages: list[Page]
    without_netcover: int
    grouped_by_place: int
    edges: Counter[tuple[str, str]]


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
    alarms: Sequence[Alarm], causes: Mapping[Event, Event], rules: AlertRules, wait: float, interval: float
) -> Replay:
    """`wait` and `interval` are Alertmanager's `group_wait` and `group_interval`."""
    alerts: list[tuple[Hashable, Page]] = []  # With their groups, as in deploy/alertmanager.yaml.
    for members in storms_of(alarms, causes).values():
        paging = Paging(rules, Timing(wait, wait + interval))
        speakers = _follow(paging, members, causes) if len(members) > 1 else {}
        pages = {alarm.id: Page(alarm.event[2], None, [alarm], []) for alarm in members}
        storms = {page: Page(page.opened, page.root, [], []) for page in paging.pages.values()}
        for alarm in members:
            if (speaker := speakers.get(alarm.id)) is None:
                alerts.append((alarm.event[:2], pages[alarm.id]))
            else:
                (storms[speaker] if isinstance(speaker, StormPage) else pages[speaker.id]).hidden.append(
                    alarm
                )
        alerts += [((page.alarms[0].event[0], page.root), told) for page, told in storms.items()]

    def pages_by(group: Callable[[Event], Hashable]) -> int:
        plain = ((group(alarm.event), Page(alarm.event[2], None, [], [])) for alarm in alarms)
        return len(list(_notifications(plain, wait, interval)))

    sent = sorted(_notifications(alerts, wait, interval), key=lambda page: page.time)
    hidden = (alarm.event for page in sent for alarm in page.hidden)
    edges = Counter((causes[event][1], event[1]) for event in hidden if event in causes)
    return Replay(sent, pages_by(lambda event: event[:2]), pages_by(lambda event: event[0]), edges)


def alarm_of(row: int, event: Event, place_label: str) -> Alarm:
    return Alarm(str(row), event, {place_label: event[0], "alertname": event[1]}, {}, _EVERYONE)


def _follow(
    paging: Paging, storm: Sequence[Alarm], causes: Mapping[Event, Event]
) -> dict[str, StormPage | Alarm]:
    """Play Alertmanager for one storm: list its alarms as they come, and each page once it is raised."""
    firing: list[Alarm] = []
    speakers: dict[str, StormPage | Alarm] = {}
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
    return speakers


def _notifications(alerts: Iterable[tuple[Hashable, Page]], wait: float, interval: float) -> Iterator[Page]:
    """A group is first sent after `wait`, and then each `interval` for as long as that brings news."""
    latest: dict[Hashable, Page] = {}
    for group, alert in sorted(alerts, key=lambda alert: alert[1].time):
        page = latest.get(group)
        if page and alert.time <= page.time:
            page.shown.extend(alert.shown)
            page.hidden.extend(alert.hidden)
            continue
        if page:
            yield page
        goes_on = page and alert.time <= page.time + interval
        latest[group] = alert._replace(time=page.time + interval if page and goes_on else alert.time + wait)
    yield from latest.values()
