"""When a live model is fitted and judged.

Each review reads a copy of the kept reports on a thread of its own, and does just what `infer` would do with
them. So a fitted network is always that of `infer` for the reports of some moment, and *settled* if that
moment is the present. An exact model needs no fit, and its review is only the verdict.
"""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, NamedTuple

from ._finished import veto_of
from ._models._fitted import FittedModel
from ._models._interface import Model
from ._network import Network, Status, Update, Verdict, difference
from ._reports import Batch
from ._settings import Settings
from ._trust import judge_reports

NEVER = 1 << 62
THREAD = "netcover-review"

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
        self.due = (
            1 if self.fitted or settings.auto else NEVER
        )  # Before this `seq`, a report need not pass `take`.
        self.verdict: Verdict | None = None
        self.verdict_seq = 0
        self.running: Future[Review] | None = None
        self._edits = 0  # Changes that came without a report. With `seq` they count all changes.
        self._reviewed_at = self._judged_at = self._begun_at = self._begun_seq = 0
        self._told: Network | None = None  # As the updates so far leave it, while a review may change it.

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

    def take(self, change: Callable[[], Update], seq: int, count: int, stop: Sequence[object] = ()) -> Update:
        """Make a change of so many reports that ends at `seq`, and add the update of any review that is due.

        A change that doubles the kept reports is settled, and so is one that spans two reviews.
        """
        if self.paced or not (self.fitted or self.settings.auto) or not count:
            return change()
        large = count >= min(self.model.counts().reports, self._step(seq))
        if not large and seq < self.due:
            return change()
        told = self._told or self.model.network()
        self._told, seq = told, change().seq
        if stop:
            return self._update(seq)
        if self.fitted and not large:
            self._check(self._adopt(stop))
            self.begin(seq, judged=self.settings.auto)
        elif self.fitted or self._needs_verdict(large):
            self._check(self._review(seq, stop))
        elif self.due != NEVER:
            self.due = seq + self._step(seq)
        return self._update(seq)

    def settle(self, seq: int, stop: Sequence[object] = ()) -> Update:
        """Review all that is kept now, or raise. Anything in `stop` ends the wait."""
        self._told = self._told or self.model.network()
        self._check(self._review(seq, stop), strict=True)
        return self._update(seq)

    def begin(self, seq: int, judged: bool = True) -> Future[Review]:
        """Start a review, in place of any that is running."""
        settings = replace(self.settings, window=None)  # The model has applied it.
        fit_of = self.model.fit_of if isinstance(self.model, FittedModel) else None
        pool = ThreadPoolExecutor(1, THREAD)
        self.running = pool.submit(_reviewed, self._copy(), settings, fit_of, judged and self.judged)
        pool.shutdown(wait=False)
        self._begun_at, self._begun_seq = seq + self._edits, seq
        if not self.paced and (self.fitted or self.settings.auto):
            self.due = seq + self._step(seq)
        return self.running

    def finish(self, seq: int) -> Update | Exception:
        """Wait for the review that is running, and return its update, or else what it raised."""
        self._told = self._told or self.model.network()
        error, update = self._adopt(()), self._update(seq)
        return error or update

    def _step(self, seq: int) -> int:
        reports = max(self.model.counts().reports, min(seq, _SMALL))
        return max(reports // _STEPS if self.fitted else reports, 1)

    def _needs_verdict(self, large: bool) -> bool:
        """For an exact model. Once its network has been better than chance, its own exact test guards it."""
        if not large and self.verdict is not None and self.verdict.outcome == "better":
            self.due = NEVER
            return False
        return bool(self.model.counts().edges or veto_of(self.verdict, self.settings))

    def _review(self, seq: int, stop: Sequence[object]) -> Exception | None:
        if self.is_stale(seq):
            self.begin(seq)
        return self._adopt(stop)

    def _adopt(self, stop: Sequence[object]) -> Exception | None:
        if (running := self.running) is None:
            return None
        while not wait([running], 0.1).done:
            if stop:
                return None
        self.running = None
        try:
            review = running.result()
        except Exception as error:
            return error
        self._reviewed_at = self._begun_at
        if review.verdict is not None:
            self.verdict, self._judged_at, self.verdict_seq = review.verdict, self._begun_at, self._begun_seq
        veto = veto_of(review.verdict, self.settings)
        if isinstance(self.model, FittedModel):
            self.model.adopt(review.fit, veto)
        elif self.settings.auto:
            self.model.withhold(veto, 0)
        return None

    def _check(self, error: Exception | None, strict: bool = False) -> None:
        if error is None:
            return
        if not (strict or isinstance(error, ConnectionError)):
            logging.getLogger("netcover").error("netcover: %s", failure_note(error), exc_info=error)
            return
        if self.fitted or self.settings.auto:
            self.due = 0  # The next call tries again, and gives the update that this one owes.
        else:
            self._told = None
        raise error

    def _update(self, seq: int) -> Update:
        told, self._told = self._told, None
        assert told is not None
        return difference(told, self.model.network(), seq)

    def _copy(self) -> Callable[[], Batch]:
        return self.model.kept.snapshot(1 if self.fitted else self.model.counts().reports // MOST_COPIED + 1)


def failure_note(error: Exception) -> str:
    return f"a fit failed, so the last network stands until the next one: {type(error).__name__}: {error}"


def _reviewed(
    copy: Callable[[], Batch],
    settings: Settings,
    fit_of: Callable[[Batch, Settings], Any] | None,
    judged: bool,
) -> Review:
    reports = copy()
    return Review(fit_of and fit_of(reports, settings), judge_reports(reports, settings) if judged else None)
