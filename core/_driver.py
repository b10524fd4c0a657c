"""When a live model is fitted and judged.

Each review reads a copy of the kept reports on a thread of its own, and does just what `infer` would do with
them. So a fitted network is always that of `infer` for the reports of some moment, and *settled* if that
moment is the present. An exact model needs no fit, and its review is only the verdict.
"""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from msgspec import structs

from ._finished import veto_of
from ._models import MODELS
from ._models._fitted import Edition, FittedModel
from ._models._interface import Model
from ._network import Network, Status, Update, Verdict, difference
from ._reports import Batch
from ._settings import Settings
from ._trust import judge_reports

NEVER = 1 << 62

# A review is due each time that a quarter of the kept reports has changed, so that all of them together cost
# about five times the last. It is adopted when the next is due, so a stream always gives the same updates.
# A model's `share_new` may put the next one off further.
_STEPS = 4
_SMALL = 1000  # A window of fewer reports is reviewed no more often than one of so many.
# A verdict reads only a sample, so no more reports than this are arranged for it.
MOST_COPIED = 500_000
STALE = 0.05  # A question renews a verdict once this share of the reports has changed.


class Review(NamedTuple):
    """With a fit, the thread that made it also works out its `edition`, and the update that leads there."""

    fit: Any
    verdict: Verdict | None
    edition: Edition | None = None
    before: Network | None = None
    update: Update | None = None


class Driver:
    """Its methods are called in turn with those of the model, and take the engine's `seq`.

    A review that fails leaves the network as it was, and the next is made as usual.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.fitted = isinstance(model, FittedModel)
        self.paced, self.judged, self.resumed = False, True, False
        self.matters = self.fitted or settings.auto  # Whether a review can change the network.
        self.due = 1 if self.matters else NEVER  # Before this `seq`, a report need not pass `take`.
        self.verdict: Verdict | None = None
        self.verdict_seq = 0
        self.running: Future[Review] | None = None
        self._edits = 0  # Changes that came without a report. With `seq` they count all changes.
        self._fitted_at = self._judged_at = self._begun_at = self._begun_seq = 0
        self._told: Network | None = None  # As the updates so far leave it, while a review may change it.
        self._adopted = Review(None, None)  # Until the next update.

    def pace(self, judged: bool) -> None:
        """From now on the caller will `begin` and `finish` every review, so that no report waits for one.

        Call it before anyone has seen the network, since without a verdict there is no veto either.
        """
        self.paced, self.judged, self.due = True, judged, NEVER
        if self.settings.auto and not judged:
            self.verdict = None
            self.model.withhold(None, 0)

    def is_stale(self, seq: int) -> bool:
        """Whether a review could change anything."""
        return not self.has_seen(seq + self._edits)

    def enough(self, seq: int, slack: float) -> float:
        """The changes that a review must have seen, for no more than this share of the reports to be new."""
        return seq + self._edits - slack * self.model.counts().reports

    def has_seen(self, changes: float) -> bool:
        fit = not self.fitted or self._fitted_at >= changes
        return fit and (not self.judged or (self.verdict is not None and self._judged_at >= changes))

    def status(self, seq: int) -> Status:
        """A verdict is left out once it has seen less than half of what there is."""
        counts = self.model.counts()
        outdated = 2 * (seq + self._edits - self._judged_at) > counts.reports
        pending = seq + self._edits - self._fitted_at if self.fitted else 0
        return Status(self.settings.model, None if outdated else self.verdict, counts.withheld, pending)

    def judge_if_stale(self, seq: int) -> None:
        """For a question. If that brings or lifts a veto, the next update tells of it."""
        changes, before = seq + self._edits, veto_of(self.verdict, self.settings)
        stale = self.verdict is None or changes - self._judged_at > STALE * self.model.counts().reports
        if stale and not self.paced:
            self.verdict = judge_reports(self._copy()(), replace(self.settings, window=None))
            self._judged_at, self.verdict_seq = changes, seq
            if (veto := veto_of(self.verdict, self.settings)) != before:
                self._told, self.due = self._told or self.model.network(), 0
                self.model.withhold(veto, seq)

    def edited(self, changes: int) -> None:
        """So many reports have been forgotten, or the settings have changed."""
        self._edits += changes
        if self.due != NEVER:
            self.due -= changes

    def take(self, change: Callable[[], Update], seq: int, count: int, stop: Sequence[object] = ()) -> Update:
        """Make a change of so many reports that ends at `seq`, and add the update of any review that is due.

        A change that doubles the kept reports is settled, and so is one that spans two reviews.
        """
        if self.paced or not self.matters or not count:
            return change()
        reports = self.model.counts().reports
        large = count >= (reports if self._share_new() else min(reports, self._step(seq)))
        if not large and seq < self.due:
            return change()
        told = self._told or self.model.network()
        self._told, seq = told, change().seq
        if stop:
            return self._update(seq)
        if self.fitted and not large:
            self._check(self._adopt(stop))
            wanted = math.ceil(self._share_new() * self.model.counts().reports)
            if (lacking := wanted - (seq + self._edits - self._begun_at)) > 0:
                self.due = seq + lacking
            else:
                self.begin(seq, judged=self.settings.auto)
        elif not large and self.verdict is not None and self.verdict.outcome == "better":
            self.due = NEVER  # From now on the exact model's own test guards it.
        else:
            self.catch_up(seq, stop)
        return self._update(seq)

    def settle(self, seq: int, stop: Sequence[object] = ()) -> Update:
        """Review all that is kept now, or raise. Anything in `stop` ends the wait."""
        self._told = self._told or self.model.network()
        self._check(self._review(seq, stop), strict=True)
        return self._update(seq)

    def catch_up(self, seq: int, stop: Sequence[object] = ()) -> None:
        """Review now, if that can change the network. No update tells of it."""
        if not (self.matters and seq):
            return
        if self.fitted or self.model.counts().edges or veto_of(self.verdict, self.settings):
            self._check(self._review(seq, stop))
        elif self.due != NEVER:
            self.due = seq + self._step(seq)

    def begin(self, seq: int, judged: bool = True) -> Future[Review]:
        """Start a review, in place of any that is running."""
        settings = replace(self.settings, window=None)  # The model has applied it.
        self._begun_at, self._begun_seq = seq + self._edits, seq
        model, pool = self.model, ThreadPoolExecutor(1, "netcover-review")
        fit_of = model.fit_of if isinstance(model, FittedModel) and self._fitted_at < self._begun_at else None
        try:
            work = partial(_reviewed, self._copy(), settings, fit_of, judged and self.judged)
            self.running = pool.submit(_published, work, settings, model.network() if fit_of else None)
        except (MemoryError, RuntimeError) as error:  # There is no room for the copy, or no thread.
            self.running = Future()
            self.running.set_exception(error)
        pool.shutdown(wait=False)
        if self.matters and not self.paced:
            self.due = seq + self._step(seq)
        return self.running

    def finish(self, seq: int) -> Update | Exception:
        """Wait for the review that is running, and return its update, or else what it raised."""
        running, settings = self.running, self.settings
        assert running is not None
        verdict = self.verdict if running.exception() else running.result().verdict
        changes = self.fitted or veto_of(verdict, settings) != veto_of(self.verdict, settings)
        # To list an exact model's network takes long, and only a change of the veto alters it.
        told = self._told or (self.model.network() if changes else None)
        if error := self._adopt(()):
            return error
        self._told = told
        return self.standstill(seq) if told is None else self._update(seq)

    def standstill(self, seq: int) -> Update:
        """The update in which nothing changes."""
        counts = self.model.counts()
        return Update(seq, (), (), (), counts.bits, counts.threshold, counts.withheld)

    def resume(self, review: Review, seen: int) -> None:
        """Adopt a review that an earlier run made, of the reports up to number `seen`."""
        self.running, self.verdict, self._begun_at, self._begun_seq = Future(), None, seen, seen
        self.running.set_result(review)
        self._adopt(())
        self.due, self.resumed = seen + self._step(seen), True

    def _step(self, seq: int) -> int:
        reports = max(self.model.counts().reports, min(seq, _SMALL))
        return max(reports // _STEPS if self.fitted else reports, 1)

    def _share_new(self) -> float:
        model = self.model
        return model.share_new if isinstance(model, FittedModel) and model.counts().reports > _SMALL else 0

    def _review(self, seq: int, stop: Sequence[object]) -> Exception | None:
        if self._begun_at == seq + self._edits and (error := self._adopt(stop)):
            return error
        if self.is_stale(seq) and not stop:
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
        self._fitted_at = self._begun_at
        if review.verdict is not None:
            self.verdict, self._judged_at, self.verdict_seq = review.verdict, self._begun_at, self._begun_seq
        veto = veto_of(review.verdict, self.settings)
        if isinstance(self.model, FittedModel) and review.fit is not None:
            self.model.adopt(review.fit, review.edition or Edition.of(review.fit.network, veto))
            self._adopted = review
        elif self.settings.auto:
            self.model.withhold(veto, 0)
        return None

    def _check(self, error: Exception | None, strict: bool = False) -> None:
        if error is None:
            return
        if not (strict or isinstance(error, ConnectionError)):
            logging.getLogger("netcover").error("netcover: %s", failure_note(error), exc_info=error)
            return
        if self.matters:
            self.due = 0  # The next call tries again, and gives the update that this one owes.
        else:
            self._told = None
        raise error

    def _update(self, seq: int) -> Update:
        told, self._told = self._told, None
        assert told is not None
        review, self._adopted = self._adopted, Review(None, None)
        after = review.edition and review.edition.network
        if review.update and review.before is told and after is self.model.network():
            return structs.replace(review.update, seq=seq)
        return difference(told, self.model.network(), seq)

    def _copy(self) -> Callable[[], Batch]:
        return self.model.kept.snapshot(1 if self.fitted else self.model.counts().reports // MOST_COPIED + 1)


def failure_note(error: Exception) -> str:
    return f"a fit failed, so the last network stands until the next one: {type(error).__name__}: {error}"


def _published(work: Callable[[], Review], settings: Settings, before: Network | None) -> Review:
    review = work()
    if before is None:
        return review
    edition = Edition.of(review.fit.network, veto_of(review.verdict, settings))
    return review._replace(edition=edition, before=before, update=difference(before, edition.network, 0))


def _reviewed(
    copy: Callable[[], Batch],
    settings: Settings,
    fit_of: Callable[[Any, Settings], Any] | None,
    judged: bool,
) -> Review:
    reports = copy()
    if fit_of and not MODELS[settings.model].repeats:
        from ._traces import arrange
        from ._trust._verdict import judge

        traces = arrange(reports, settings)
        return Review(fit_of(traces, settings), judge(traces, settings) if judged else None)
    return Review(fit_of and fit_of(reports, settings), judge_reports(reports, settings) if judged else None)
