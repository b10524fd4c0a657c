"""Feeds as a source of the service, with what they have shown committed beside their reports.

In the state, `feed:KEY` holds a `FeedState` and `seen:KEY` a `Seen`; the other keys are the `MemeTracker`'s.
Memory runs ahead of the store by one delivery at most, and `open` sets it from the store.
"""

import contextlib
import queue
import time
from collections.abc import Sequence
from typing import Any, get_args
from urllib.parse import urlsplit

import msgspec
from msgspec.structs import replace
from prometheus_client import CollectorRegistry, Counter, Gauge

from ....stream import _log
from ....stream._contracts import Delivery, Source
from .._markers._post import Post
from .._markers._quotes import MEMORY
from .._markers._tracker import OWNER, Kinds, StoredTracker, reports_of_feeds, stored
from ._client import Bookmark
from ._entries import Fault, FeedError
from ._polling import Due, PollResult, Schedule
from ._seen import Seen, new_posts, remark_on
from ._subscriptions import feeds_of, nodes_by_site

_STATES = ("waiting", "ok", "failing", "gone")
# Answers are taken together, so that their reports go in time order and the parts of a quote find the whole:
# until all are in, or none has come for `_LULL` seconds, or the first has waited for `_LONGEST`.
_LULL, _LONGEST = 1.0, 30.0


class FeedState(msgspec.Struct, frozen=True, omit_defaults=True):
    """As stored: a feed's node, how to ask for it next and not before when, and since when it is unlisted."""

    node: str
    bookmark: Bookmark = Bookmark()
    not_before: float = 0
    gone: bool = False
    unlisted: float | None = None


class FeedSource(Source):
    """Polls for good. A feed that fails is logged and counted, and is no problem of the service's."""

    name = OWNER

    def __init__(
        self,
        urls: Sequence[str],
        kinds: Kinds,
        tracker: StoredTracker,
        interval: float,
        timeout: float,
        registry: CollectorRegistry,
    ) -> None:
        self._urls, self._kinds, self._interval, self._timeout = urls, kinds, interval, timeout
        self._metrics = _Metrics(registry)
        self._schedule: Schedule | None = None
        self._feeds: dict[str, FeedState] = {}
        self._seen: dict[str, Seen] = {}
        self._tracker, self._holding = tracker, False
        self._members: dict[str, str] = {}
        self._states: dict[str, str] = {}
        self._changes: dict[str, Any] = {}
        self._taken: list[PollResult] = []
        self._first_came = self._last_came = 0.0
        self._entries_taken = self._bad_dates = 0
        self._caught_up = False

    def open(self, state: dict[str, Any]) -> None:
        now = time.time()
        self._feeds, self._seen = stored(state, "feed:", FeedState), stored(state, "seen:", Seen)
        self._changes, self._taken, self._entries_taken, self._states = {}, [], 0, {}
        due: list[Due] = []
        for feed in feeds_of(self._urls, {key: feed_state.node for key, feed_state in self._feeds.items()}):
            old = self._feeds.get(feed.key, FeedState(feed.node))
            self._set(feed.key, replace(old, node=feed.node, unlisted=None))
            due.append(Due(feed, old.bookmark, old.not_before))
            self._states[feed.key] = "waiting" if old.not_before <= now else "gone" if old.gone else "failing"
            if old.not_before > now:
                message = (
                    f"{feed.node}: as its server asked, the next try is in {_span(old.not_before - now)}"
                )
                _log.warning("feed_resting", message, feed=feed.node)
        self._members = nodes_by_site(feed for feed, _, _ in due)
        self._retire(now)
        self._measure()
        self._schedule = Schedule(due, self._interval, self._timeout)
        _log.info("feeds_started", f"polling {len(due)} feeds every {_span(self._interval)}", feeds=len(due))

    def poll(self, timeout: float) -> Delivery | None:
        if not self._gathered(timeout) or not (self._taken or self._changes):
            return None
        if (tracker := self._tracker.hold(self._kinds, timeout)) is None:
            return None
        self._holding, self._bad_dates, now = True, 0, time.time()
        posts = [post for outcome in self._taken for post in self._take(outcome, now)]
        self._entries_taken = len(posts)
        reports = reports_of_feeds(tracker, posts, now)
        self._changes |= tracker.changes()
        self._metrics.memes.set(len(tracker.memes.known))
        if not reports and not self._changes:
            self._finish()
            return None
        changes, self._changes = self._changes, {}
        return Delivery(reports, msgspec.to_builtins(changes))

    def committed(self, delivery: Delivery) -> None:
        self._finish()

    def close(self) -> None:
        self._release(committed=False)
        if self._schedule:
            self._schedule.stop()
            self._schedule = None

    def caught_up(self) -> bool:
        return self._caught_up

    def _gathered(self, timeout: float) -> bool:
        assert self._schedule
        if not self._schedule.running():
            raise OSError("the polling of feeds has stopped")
        with contextlib.suppress(queue.Empty):
            while True:
                outcome = self._schedule.outcomes.get(timeout=timeout)
                self._last_came, timeout = time.monotonic(), 0
                if not self._taken:
                    self._first_came = self._last_came
                self._taken.append(outcome)
        now = time.monotonic()
        waited = now - self._last_came > _LULL or now - self._first_came > _LONGEST
        return waited or not self._schedule.under_way

    def _take(self, outcome: PollResult, now: float) -> list[Post]:
        feed, answer = outcome.feed, outcome.answer
        old = self._feeds[feed.key]
        if isinstance(answer, FeedError):
            message = f"{feed.node}: {answer}; the next try is in {_span(outcome.pause)}"
            _log.warning("feed_failed", message, feed=feed.node, outcome=answer.fault)
            bookmark = Bookmark() if old.bookmark.moved else old.bookmark
            not_before = now + answer.wait if answer.wait else 0
            self._set(feed.key, FeedState(feed.node, bookmark, not_before, answer.fault == "gone"))
            return []
        if self._states[feed.key] in ("failing", "gone"):
            _log.info("feed_recovered", f"{feed.node} answers again", feed=feed.node)
        if answer.bookmark.moved not in (None, old.bookmark.moved):
            host = urlsplit(answer.bookmark.moved or "").netloc  # The rest may be a secret.
            _log.info("feed_moved", f"{feed.node} has moved to a new address on {host}", feed=feed.node)
        self._set(feed.key, FeedState(feed.node, answer.bookmark))
        if answer.entries is None:
            return []
        before = self._seen.get(feed.key, Seen())
        entries, posts, seen = new_posts(
            feed.node, answer.entries, before, self._members, first_seen=outcome.round, now=answer.at
        )
        if remark := remark_on(entries):
            self._bad_dates += sum(bool(entry.bad_date) for entry in entries)
            _log.warning("feed_dates_unreadable", f"{feed.node}: {remark}", feed=feed.node)
        if not answer.entries and self._states[feed.key] != "ok":
            _log.warning("feed_empty", f"{feed.node}: the feed has no entries", feed=feed.node)
        if seen != before:
            self._seen[feed.key] = self._changes[f"seen:{feed.key}"] = seen
        return posts

    def _set(self, key: str, feed_state: FeedState) -> None:
        if feed_state != self._feeds.get(key):
            self._feeds[key] = self._changes[f"feed:{key}"] = feed_state

    def _retire(self, now: float) -> None:
        """A feed taken off the list is remembered for a time, in case it is put back."""
        for key in self._feeds.keys() - self._states.keys():
            feed_state = self._feeds[key]
            if feed_state.unlisted is None:
                self._set(key, replace(feed_state, unlisted=now, not_before=0, gone=False))
            elif now - feed_state.unlisted > MEMORY:
                self._changes |= {f"feed:{key}": None, f"seen:{key}": None}
            self._seen.pop(key, None)

    def _finish(self) -> None:
        """Count the polls that were taken, now that they are safe, and let their feeds be polled again."""
        self._release(committed=True)
        taken, self._taken = self._taken, []
        self._metrics.bad_dates.inc(self._bad_dates)
        self._metrics.entries.inc(self._entries_taken)
        for feed, answer, _, _, release in taken:
            if isinstance(answer, FeedError):
                label, state = answer.fault, "gone" if answer.fault == "gone" else "failing"
            else:
                label, state = "unchanged" if answer.entries is None else "read", "ok"
            self._states[feed.key] = state
            self._metrics.polls.labels(label).inc()
            release()
        if taken:
            self._measure()

    def _release(self, committed: bool) -> None:
        if self._holding:
            self._holding = False
            self._tracker.release(committed)

    def _measure(self) -> None:
        states = list(self._states.values())
        self._caught_up = "waiting" not in states
        for state in _STATES:
            self._metrics.feeds.labels(state).set(states.count(state))


class _Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.feeds = Gauge("netcover_feeds", "Feeds, by their last poll.", ["state"], registry=registry)
        self.polls = Counter("netcover_feed_polls_total", "Polls of feeds.", ["outcome"], registry=registry)
        self.entries = Counter("netcover_feed_entries_total", "New entries of feeds.", registry=registry)
        self.memes = Gauge("netcover_feed_memes", "Quotes that new ones are matched with.", registry=registry)
        self.bad_dates = Counter(
            "netcover_feed_unreadable_dates_total",
            "New entries whose date could not be read.",
            registry=registry,
        )
        for outcome in ("read", "unchanged", *get_args(Fault)):
            self.polls.labels(outcome)


def _span(seconds: float) -> str:
    unit, size = next(
        (unit for unit in (("d", 86400), ("h", 3600), ("m", 60)) if seconds >= unit[1]), ("s", 1)
    )
    return f"{round(max(seconds, 0) / size, 1):g}{unit}"
