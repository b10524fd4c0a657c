"""Which of Alertmanager's alerts may be hidden. Pages may be merged, and none may be lost.

One rule decides: *an alarm is hidden only while another alert speaks for it.* That alert belongs to the same
storm, fires now and is not muted, goes to every receiver of the alarm, and stands for a recent alarm on the
same place that is at least as severe. It is an alarm that pages by itself, or a storm page of ours.

The rule is applied afresh to each listing of the firing alerts, so whatever ends one of its conditions ends
the hiding too. Only the end of a storm is eased, since its alarms never resolve all at once.
There is no I/O and no clock here: the service and `replay` both call it.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ._alert import AlertRules, Event

if TYPE_CHECKING:
    from ...core._models._events import Causes, EventFit

SURE = 0.95  # The least probability of a cause that may hide its effect.
# Lowest first. Any other severity compares only with itself.
_RANKS = {name: rank for rank, name in enumerate(("info", "warning", "minor", "major", "error", "critical"))}


class FiringAlarm(NamedTuple):
    """One firing of somebody else's alert. It is `hidden` by us, and `muted` by anything else.

    Its own routes hold it back for `wait` seconds.
    """

    id: str
    event: Event
    labels: Mapping[str, str]
    annotations: Mapping[str, str]
    receivers: frozenset[str]
    muted: bool = False
    hidden: bool = False
    wait: float = math.inf


class Timing(NamedTuple):
    """Alertmanager holds a new alert back for `wait` seconds, and on no route for more than `longest`."""

    wait: float = 30.0
    longest: float = 330.0


@dataclass(eq=False)
class StormPage:
    """An alert in place of `alarms`. It has the labels of the first, so that it is routed as they are.

    Alertmanager tells of no change to an alert, so its alarms are fixed, and news takes a further page. That
    `replaces` those which still wait to be sent, and inherits the time at which they were `opened`.
    """

    number: int
    root: Event
    alarms: Sequence[FiringAlarm]
    storm: Sequence[Event]
    opened: float
    needed_until: float
    raised: float
    replaces: list["StormPage"] = field(default_factory=list)
    withdrawn: bool = False


class _Spoken(NamedTuple):
    """When the rule last let this page speak for an alarm, and the events of their storm then."""

    page: StormPage
    storm: Sequence[Event]
    time: float


def sure_causes(found: "Causes", fit: "EventFit") -> dict[Event, Event]:
    """The cause of each event that has a sure one, along a firm edge."""
    events = [(place, kind, time or 0.0) for place, kind, time in found.events]
    return {
        event: events[cause]
        for event, cause, chance in zip(events, found.cause.tolist(), found.probability.tolist(), strict=True)
        if cause >= 0 and chance >= SURE and (events[cause][1], event[1]) in fit.firm
    }


def storms_of(alarms: Iterable[FiringAlarm], causes: Mapping[Event, Event]) -> dict[Event, list[FiringAlarm]]:
    """By their roots, each in time order with its root first. A cause counts only if it is among `alarms`."""
    ordered = sorted(alarms, key=lambda alarm: (alarm.event[2], alarm.event in causes, alarm.id))
    firing, storms = {alarm.event for alarm in ordered}, defaultdict(list)
    for alarm in ordered:
        root, passed = alarm.event, {alarm.event}
        # Answers from different fits can form a circle among events of one time.
        while (cause := causes.get(root)) in firing and cause is not None and cause not in passed:
            passed.add(root := cause)
        storms[root].append(alarm)
    return storms


class Paging:
    def __init__(self, rules: AlertRules, timing: Timing, number: int = 0) -> None:
        """Pages are numbered from above `number`."""
        self.timing = timing
        self.pages: dict[int, StormPage] = {}
        self._rules, self._number = rules, number
        self._spoken: dict[str, _Spoken] = {}  # By the alarm's id.

    def judge(
        self,
        alarms: Sequence[FiringAlarm],
        causes: Mapping[Event, Event],
        reach: Mapping[int, frozenset[str]],
        now: float,
    ) -> dict[str, StormPage | FiringAlarm]:
        """The ids of the alarms to hide, each with what speaks for it. This also brings `pages` up to date.

        `reach` has the receivers of each page that Alertmanager lists, and none for one that is muted.
        """
        by_root = defaultdict(list)
        for page in list(self.pages.values()):
            self._confirm(page, reach.get(page.number), now)
        for page in self.pages.values():
            by_root[page.root].append(page)
        hidden: dict[str, StormPage | FiringAlarm] = {}
        earlier, self._spoken = self._spoken, {}
        for root, members in storms_of(alarms, causes).items():
            if len({alarm.event[:2] for alarm in members}) >= max(self._rules.size, 2):
                events = list(dict.fromkeys(alarm.event for alarm in members))
                pages = [page for event in events for page in by_root.get(event, ())]
                for page in pages:
                    page.storm = events if page.root == root else page.storm
                for id, speaker in self._merge(root, members, pages, reach, now):
                    hidden[id] = speaker
                    if isinstance(speaker, StormPage):
                        self._spoken[id] = _Spoken(speaker, events, now)
        firing = {alarm.event for alarm in alarms}
        for alarm in alarms:
            spoken = earlier.get(alarm.id) if alarm.hidden and alarm.id not in hidden else None
            if spoken and spoken.page.number in reach and self._is_ending(alarm, spoken, firing, now):
                hidden[alarm.id], self._spoken[alarm.id] = spoken.page, spoken
        for speaker in hidden.values():
            if isinstance(speaker, StormPage):
                speaker.needed_until = max(speaker.needed_until, now + self.timing.wait)
        return hidden

    def end_unneeded(self, now: float) -> None:
        self.pages = {number: page for number, page in self.pages.items() if now <= page.needed_until}

    def _is_ending(self, alarm: FiringAlarm, spoken: _Spoken, firing: set[Event], now: float) -> bool:
        """Whether a page still speaks for an alarm whose storm has fallen apart because others resolved.

        An effect gets a while to resolve too. A root needs no limit, where the page has its name and labels.
        """
        page = spoken.page
        if page.withdrawn or page.number not in self.pages or firing.issuperset(spoken.storm):
            return False
        is_its_own = alarm.id == page.alarms[0].id and alarm.event == page.root
        return is_its_own or now - spoken.time <= self.timing.longest

    def _is_unsent(self, alarm: FiringAlarm, since: float, now: float) -> bool:
        return now - since < min(alarm.wait, self.timing.wait)

    def _confirm(self, page: StormPage, reached: frozenset[str] | None, now: float) -> None:
        """Withdraw a page that misses its people. One that they have had may be muted, as by themselves."""
        if reached is None or page.withdrawn:
            return
        if page.alarms[0].receivers <= reached:
            while page.replaces:
                self.pages.pop(page.replaces.pop().number, None)
        elif reached or now - page.raised <= self.timing.longest:
            page.withdrawn = True

    def _merge(
        self,
        root: Event,
        members: Sequence[FiringAlarm],
        pages: Sequence[StormPage],
        reach: Mapping[int, frozenset[str]],
        now: float,
    ) -> Iterator[tuple[str, StormPage | FiringAlarm]]:
        failed = {alarm.id for page in pages if page.withdrawn for alarm in page.alarms}
        pages = [page for page in pages if not page.withdrawn]
        # An alarm that has paged stays in sight, so that its end is told as well.
        unsent = {
            alarm.id
            for alarm in members
            if self._is_unsent(alarm, alarm.event[2], now)
            and alarm.id not in failed
            and self._may_hide(alarm)
        }
        on_place: defaultdict[str, list[tuple[FiringAlarm, StormPage | FiringAlarm]]] = defaultdict(list)
        for page in pages:
            for alarm in page.alarms:
                on_place[alarm.event[0]].append((alarm, page))
        for alarm in members:
            if not (alarm.id in unsent or alarm.hidden or alarm.muted):
                on_place[alarm.event[0]].append((alarm, alarm))
        news = []
        for alarm in members:
            if alarm.id not in unsent and not alarm.hidden:
                continue
            awaited = False
            for told, speaker in on_place[alarm.event[0]]:
                # Nothing explains a root, so only a page that was raised in its place speaks for it.
                if told.id != alarm.id and (alarm.event == root or not self._tells_of(told, alarm)):
                    continue
                if speaker is told and told.event[2] > alarm.event[2]:  # It might end before it is sent.
                    continue
                reached = reach.get(speaker.number) if isinstance(speaker, StormPage) else speaker.receivers
                if reached is None:
                    awaited = True
                elif reached or alarm.hidden:
                    yield alarm.id, speaker
                    break
            else:
                news += [alarm] * (alarm.id in unsent and not awaited)
        if news:
            self._raise(root, members, news, pages, now)

    def _may_hide(self, alarm: FiringAlarm) -> bool:
        return not alarm.muted and not any(alarm.labels.get(n) == v for n, v in self._rules.never_hide)

    def _tells_of(self, told: FiringAlarm, alarm: FiringAlarm) -> bool:
        return alarm.event[2] - told.event[2] <= self._rules.hold and _is_routed_over(told, alarm)

    def _raise(
        self,
        root: Event,
        members: Sequence[FiringAlarm],
        news: list[FiringAlarm],
        pages: Sequence[StormPage],
        now: float,
    ) -> None:
        """A page for each set of people who have news."""
        waiting = [page for page in pages if self._is_unsent(page.alarms[0], page.opened, now)]
        left = list({one.id: one for one in (*(a for page in waiting for a in page.alarms), *news)}.values())
        left.sort(key=lambda one: (-_rank(one), -len(one.receivers), one.event != root, one.event[::-1]))
        new, storm = {alarm.id for alarm in news}, list(dict.fromkeys(alarm.event for alarm in members))
        while left:
            alarms = [alarm for alarm in left if _is_routed_over(left[0], alarm)]
            ids = {alarm.id for alarm in alarms}
            left = [alarm for alarm in left if alarm.id not in ids]
            if ids & new and (len(alarms) > 1 or alarms[0].event != root):
                replaces = [page for page in waiting if all(alarm.id in ids for alarm in page.alarms)]
                opened = min((page.opened for page in replaces), default=now)
                self._number += 1
                # It outlasts its alarms until it must have been sent, as they might have been.
                until = now + self.timing.longest
                self.pages[self._number] = StormPage(
                    self._number, root, alarms, storm, opened, until, now, replaces
                )


def _rank(alarm: FiringAlarm) -> int:
    return _RANKS.get(alarm.labels.get("severity", "").lower(), -1)


def _is_routed_over(upper: FiringAlarm, lower: FiringAlarm) -> bool:
    """Whether a page for `upper` reaches all whom one for `lower` would, and is at least as severe."""
    same = upper.labels.get("severity") == lower.labels.get("severity")
    return lower.receivers <= upper.receivers and (same or 0 <= _rank(lower) <= _rank(upper))
