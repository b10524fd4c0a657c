"""The service's verdict, kept current by a thread of its own from copies of the kept reports."""

import atexit
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, get_args

from prometheus_client import Gauge

from ..core import Engine
from ..core._engine import model_of
from ..core._network import Outcome, Verdict
from ..core._reports import Batch
from . import _log
from ._contracts import Unavailable
from ._loop import Loop

# The copy is all that the engine's thread does, so its size bounds the pause for reports.
MOST_COPIED = 500_000
# A verdict is stale once new reports make up this share of those kept, or any has come and it is this old.
_CHANGED, _OLD_SECONDS = 0.05, 60.0
_LOOK_SECONDS = 2.0
# While more reports than this come between two looks, only an old verdict is renewed unasked.
FLOOD = 20_000
# After a refresh the thread rests this many times as long, and less if somebody asks.
_REST, _REST_IF_ASKED, _LONGEST_REST_IF_ASKED = 30, 3, 2.0


class DatedVerdict(NamedTuple):
    """The verdict on the reports that were kept at `seq`."""

    seq: int
    verdict: Verdict


class VerdictRefresher:
    """It may start before the loop does."""

    def __init__(self, loop: Loop) -> None:
        self.latest: DatedVerdict | None = None
        self._loop = loop
        self._judged_at, self._seen = time.monotonic(), 0
        self._asking = threading.Lock()
        self._waiting: list[Future[None]] = []
        self._asked, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="netcover-verdict", daemon=True)
        meaning = "1 for the outcome of the latest comparison with shuffled reports, else 0."
        gauge = Gauge("netcover_verdict", meaning, ["outcome"], registry=loop.metrics.registry)
        for outcome in get_args(Outcome):
            gauge.labels(outcome).set_function(partial(self._is, outcome))

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._asked.set()
        self._thread.join(0.2)
        if self._thread.is_alive():  # In a kernel or the compiler, which must not be unloaded under it.
            atexit.register(self._thread.join)

    def refreshed(self) -> Future[None]:
        """Done once `latest` has been brought up to date, if it was stale now, or that has been tried."""
        with self._asking:
            self._waiting.append(future := Future())
            self._asked.set()
        return future

    def _is(self, outcome: Outcome) -> bool:
        return self.latest is not None and self.latest.verdict.outcome == outcome

    def _run(self) -> None:
        took = 0.0
        while not self._stopping.wait(min(_REST_IF_ASKED * took, _LONGEST_REST_IF_ASKED)):
            self._asked.wait(min(max(_LOOK_SECONDS, _REST * took), _OLD_SECONDS))
            with self._asking:
                waiting, self._waiting = self._waiting, []
                self._asked.clear()
            began = time.thread_time()
            try:
                with suppress(Unavailable):
                    self._refresh(asked=bool(waiting))
                took = time.thread_time() - began
            except Exception as error:  # The service does its work without a verdict, so it goes on.
                if self._loop.stopping:
                    return
                self.latest, took = None, _OLD_SECONDS
                _log.error("verdict_failed", f"there is no verdict: {_log.describe(error)}", error)
            finally:
                for future in waiting:
                    if future.set_running_or_notify_cancel():
                        future.set_result(None)

    def _refresh(self, asked: bool) -> None:
        take = partial(self._copy_if_stale, asked)
        if self._stopping.is_set() or (copy := self._loop.read(take).result()) is None:
            return
        from ..core._traces import arrange
        from ..core._trust._verdict import judge

        seq, kept = copy
        settings = replace(self._loop.settings, window=None)  # The engine has applied it.
        verdict = judge(arrange(kept, settings), settings)
        if verdict.outcome in ("chance", "topics") and not self._is(verdict.outcome):
            _log.warning("verdict", verdict.summary, outcome=verdict.outcome)
        self.latest, self._judged_at = DatedVerdict(seq, verdict), time.monotonic()

    def _copy_if_stale(self, asked: bool, engine: Engine) -> tuple[int, Batch] | None:
        from ..core._traces import LiveTraces

        model = model_of(engine)
        reports = model.counts().reports
        old = time.monotonic() - self._judged_at > _OLD_SECONDS
        flooded, self._seen = engine.seq - self._seen > FLOOD, engine.seq
        if flooded and not (asked or old):
            return None
        if self.latest and abs(engine.seq - self.latest.seq) <= (0 if old else _CHANGED * reports):
            return None
        assert isinstance(model.kept, LiveTraces)
        return engine.seq, model.kept.batch(every=reports // MOST_COPIED + 1)
