"""When a live model is fitted and judged.

Each review reads a copy of the kept reports on a thread of its own, and does just what `infer` would do with
them. So a fitted network is always that of `infer` for the reports of some moment, and *settled* if that
moment is the present. An exact model needs no fit, and its review is only the verdict.
"""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ._finished import veto_of
from ._models._fitted import FittedModel
from ._models._interface import Model
from ._network import Status, Update, Verdict, merge
from ._reports import Batch
from ._settings import Settings
from ._trust import judge_reports

NEVER = 1 << 62

# A review is due each time that a quarter of the kept reports has changed, so that all of them together cost
# about five times the last. It is adopted when the next is due, so a stream always gives the same updates.
_STEPS = 4
_SMALL = 1000  # A window of fewer reports is reviewed no more often than one of so many.
# The engine waits while its reports are copied. A verdict reads only a sample, so for it this many will do.
MOST_COPIED = 500_000
STALE = 0.05  # A question renews a verdict once this share of the reports has changed.


class Review(NamedTuple):
    fit: Any
    verdict: Verdict | None


class Driver:
    """Its methods are called in turn with those of the model, and take the engine's `seq`.

    A review that fails leaves the network as it was, and the next is made as usual.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.fitted = isinstance(model, FittedModel)
        self.paced, self.judged = False, True
        self.due = 1 if self.fitted or settings.auto else NEVER  # Call `advance` once `seq` is this far.
        self.verdict: Verdict | None = None
        self.verdict_seq = 0
        self.failure: Exception | None = None  # What the latest `finish` met.
        self.running: Future[Review] | None = None
        self._edits = 0  # Changes that came without a report. With `seq` they count all changes.
        self._reviewed_at = self._judged_at = self._begun_at = self._begun_seq = 0
        self._owed: Update | None = None

    def pace(self, judged: bool) -> None:
        """From now on the caller will `begin` and `finish` every review, so that no report waits for one.

        Call it before anyone has seen the network, since without a verdict there is no veto either.
        """
        self.paced, self.judged, self.due = True, judged, NEVER
        if self.settings.auto and not judged:
            self.verdict = None
            self.model.withhold(None, 0)

    def is_stale(self, seq: int, slack: float = 0.0) -> bool:
        """Whether a review could change anything, and more than this share of the reports is new to it."""
        if self.judged and self.verdict is None:
            return True
        new = (
            seq
            + self._edits
            - (min(self._reviewed_at, self._judged_at) if self.judged else self._reviewed_at)
        )
        return (self.fitted or self.judged) and new > 0 and new > slack * self.model.counts().reports

    def status(self, seq: int) -> Status:
        """A verdict is left out once it has seen less than half of what there is."""
        counts = self.model.counts()
        outdated = 2 * (seq + self._edits - self._judged_at) > counts.reports
        pending = seq + self._edits - self._reviewed_at if self.fitted else 0
        return Status(self.settings.model, None if outdated else self.verdict, counts.withheld, pending)

    def judge_if_stale(self, seq: int) -> None:
        """For a question. The network stays as it is, since no update could tell of a change."""
        changes = seq + self._edits
        stale = self.verdict is None or changes - self._judged_at > STALE * self.model.counts().reports
        if stale and not self.paced:
            self.verdict = judge_reports(self._copy()(), replace(self.settings, window=None))
            self._judged_at, self.verdict_seq = changes, seq

    def edited(self, changes: int) -> None:
        """So many reports have been forgotten, or the settings have changed."""
        self._edits += changes
        if self.due != NEVER:
            self.due -= changes

    def advance(self, update: Update, doubled: bool = False, stop: Sequence[object] = ()) -> Update:
        """The update, with that of any review that is due. Reports that have `doubled` are settled."""
        seq, exact = update.seq, not self.fitted
        if self.paced or (exact and not self.settings.auto) or not (doubled or seq >= self.due):
            return update
        if exact and not doubled and self.verdict is not None and self.verdict.outcome == "better":
            self.due = NEVER  # From here on, the model's own exact test guards it.
        elif exact and not (self.model.counts().edges or veto_of(self.verdict, self.settings)):
            self._schedule(seq)
        elif exact or doubled:
            return self.settle(update, stop)
        else:
            update = self._checked(self.finish(update, stop))
            self.begin(seq, judged=self.settings.auto)
        return update

    def settle(self, update: Update, stop: Sequence[object] = (), strict: bool = False) -> Update:
        """The update, with that of a review of all that is kept now. Anything in `stop` ends the wait.

        If the review fails, `strict` raises its error.
        """
        if self.is_stale(update.seq):
            self.begin(update.seq)
        return self._checked(self.finish(update, stop), strict)

    def begin(self, seq: int, judged: bool = True) -> Future[Review]:
        """Start a review, in place of any that is running."""
        settings = replace(self.settings, window=None)  # The model has applied it.
        fit_of = self.model.fit_of if isinstance(self.model, FittedModel) else None
        pool = ThreadPoolExecutor(1, "netcover-review")
        self.running = pool.submit(partial(_review, self._copy(), settings, fit_of, judged and self.judged))
        pool.shutdown(wait=False)
        self._begun_at, self._begun_seq = seq + self._edits, seq
        self._schedule(seq)
        return self.running

    def finish(self, update: Update, stop: Sequence[object] = ()) -> Update:
        """Wait for the review that is running, if any, and add its update to this one."""
        if self._owed is not None:
            update, self._owed = merge(self._owed, update), None
        self.failure = None
        if (running := self.running) is None:
            return update
        while not wait([running], 0.1).done:
            if stop:
                return update
        self.running = None
        try:
            review = running.result()
        except Exception as error:
            self.failure = error
            return update
        self._reviewed_at = self._begun_at
        if review.verdict is not None:
            self.verdict, self._judged_at, self.verdict_seq = review.verdict, self._begun_at, self._begun_seq
        veto = veto_of(review.verdict, self.settings)
        if isinstance(self.model, FittedModel):
            return merge(update, self.model.adopt(review.fit, veto, update.seq))
        return merge(update, self.model.withhold(veto, update.seq)) if self.settings.auto else update

    def _schedule(self, seq: int) -> None:
        if not self.paced and (self.fitted or self.settings.auto):
            reports = max(self.model.counts().reports, min(seq, _SMALL))
            self.due = seq + max(reports // _STEPS if self.fitted else reports, 1)

    def _checked(self, update: Update, strict: bool = False) -> Update:
        if (error := self.failure) is None:
            return update
        if strict or isinstance(error, ConnectionError):  # The next call gives the update, and tries again.
            self._owed, self.due = update, self.due if self.due == NEVER else 0
            raise error
        logging.getLogger("netcover").error("netcover: %s", failure_note(error), exc_info=error)
        return update

    def _copy(self) -> Callable[[], Batch]:
        return self.model.kept.snapshot(1 if self.fitted else self.model.counts().reports // MOST_COPIED + 1)


def failure_note(error: Exception) -> str:
    return f"a fit failed, so the last network stands until the next one: {type(error).__name__}: {error}"


def _review(
    copy: Callable[[], Batch],
    settings: Settings,
    fit_of: Callable[[Batch, Settings], Any] | None,
    judged: bool,
) -> Review:
    reports = copy()
    return Review(fit_of and fit_of(reports, settings), judge_reports(reports, settings) if judged else None)
