"""The service's own metrics. Other parts add theirs to the same registry."""

import math
import time
from collections.abc import Callable
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from ..core import Update
from ..core._models._interface import Counts
from ..core._network import Outcome, Status

_LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    """A scrape reads only what the engine's thread has left here, so it never waits for the engine."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.reports = self._counter("reports", "Reports by source and outcome.", "source", "outcome")
        self.resets = self._counter("resets", "Times that a reader was sent the whole network.", "sink")
        self.store_failures = self._counter("store_failures", "Writes to the store that failed.")
        self.rebuilds = self._counter("engine_rebuilds", "Times that a lost engine was built again.")
        self.fit_failures = self._counter("fit_failures", "Fits or verdicts that failed, and are made again.")
        self._added = self._counter("edges_added", "Edges that entered the network.")
        self._removed = self._counter("edges_removed", "Edges that left the network.")
        self._repairs = self._counter("cover_repairs", "Times that part of a node's cover was redone.")
        self.latency = Histogram(
            "netcover_publish_latency_seconds",
            "Time from the receipt of reports to the publication of their update.",
            ["sink"],
            buckets=_LATENCY_BUCKETS,
            registry=self.registry,
        )
        self._last_report = Gauge(
            "netcover_last_report_timestamp_seconds",
            "When a report was last accepted; 0 if none has been since the start.",
            registry=self.registry,
        )
        self._seq = 0
        self._counts = Counts(0, 0, 0, 0, 0, None, None)
        self._status = Status("", None, None, 0)
        self.watch("seq", "Valid reports taken since the store was made.", lambda: self._seq)
        self.watch("edges", "Edges in the network.", lambda: self._counts.edges)
        self.watch("nodes", "Nodes with a kept report.", lambda: self._counts.nodes)
        self.watch("markers", "Markers kept.", lambda: self._counts.markers)
        self.watch("kept_reports", "Reports kept.", lambda: self._counts.reports)
        self.watch("description_length", "The description length in bits.", lambda: self._counts.bits)
        self.watch("threshold", "The smallest gain that an edge needs.", lambda: self._counts.threshold)
        self.watch(
            "pending_reports", "Reports that the fit has yet to take in.", lambda: self._status.pending
        )
        self.watch(
            "withheld", "1 while the network fails its test, else 0.", lambda: bool(self._counts.withheld)
        )

    def watch_verdict(self) -> None:
        meaning = "1 for the outcome of the latest comparison with shuffled reports, else 0."
        gauge = Gauge("netcover_verdict", meaning, ["outcome"], registry=self.registry)
        for outcome in get_args(Outcome):
            gauge.labels(outcome).set_function(lambda outcome=outcome: self.outcome == outcome)

    @property
    def outcome(self) -> Outcome | None:
        return self._status.verdict and self._status.verdict.outcome

    def watch(self, name: str, meaning: str, read: Callable[[], float | None]) -> None:
        """Add a gauge that is read at each scrape. None shows as NaN."""
        gauge = Gauge(f"netcover_{name}", meaning, registry=self.registry)
        gauge.set_function(lambda: math.nan if (value := read()) is None else value)

    def expect(self, source: str) -> None:
        """Show a source's counts from zero, so that its first reports are an increase."""
        for outcome in ("accepted", "rejected", "refused"):
            self.reports.labels(source, outcome)

    def taken(self, source: str, accepted: int, rejected: int, received: float) -> None:
        """A delivery is committed, and its update is with the event stream."""
        self.reports.labels(source, "accepted").inc(accepted)
        if rejected:
            self.reports.labels(source, "rejected").inc(rejected)
        if accepted:
            self._last_report.set_to_current_time()
            self.latency.labels("http").observe(time.monotonic() - received)

    def loaded(self, seq: int, counts: Counts, status: Status) -> None:
        self._seq, self._counts, self._status = seq, counts, status

    def updated(self, update: Update, counts: Counts, status: Status) -> None:
        self._added.inc(len(update.added))
        self._removed.inc(len(update.removed))
        self._repairs.inc(max(counts.repairs - self._counts.repairs, 0))
        self.loaded(update.seq, counts, status)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"netcover_{name}_total", meaning, labels, registry=self.registry)
