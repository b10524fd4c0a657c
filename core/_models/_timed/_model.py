"""The timed model kept current: each report pays for a bounded share of a refit that never ends."""

import math
from collections.abc import Generator, Iterator

import numpy as np
from msgspec.structs import replace

from ..._network import Edge, Network, Update
from ..._reports import Batch
from ..._settings import Settings
from ..._traces import LiveTraces
from ..._traces._live import reach
from ..._traces._store import keep
from .._interface import Counts, Cut
from ._fit import Fit, at_once, converge, fit_range, origin_bits, paying
from ._index import Indexed, Page, index
from ._layout import FAINT, Graph, Parameters, Records, Tally, new_tally
from ._published import Published
from ._review import along_chains, among_calls
from ._workspace import new_workspace

# Work is counted in pairs of reports scanned, not in seconds, so that a stream always gives the same updates.
_WORK_PER_REPORT = 900.0
# Long traces earn more. They earn less of it until there are `_MATURE` reports for each node beyond
# `_FEW_NODES`, since the edges of many nodes with a few reports each would not settle anyway.
_WORK_PER_CANDIDATE, _MATURE = 8.0, 50.0
# A step ends with the first target or trace that passes this. Fits of many small targets take up to three
# times as much, or passing their edges on would cost more than finding them.
_STEP = 30_000
_MOST_PAIRS = 2.0**18  # A target with more is fitted on an even sample of its reports.
_WORK_PER_SWEEP = 20_000.0
_WORK_PER_EDGE = 80.0
# A young network changes with every report, so the nth report brings _YOUTH / (n + _INFANCY) more.
# Until the nodes are mature, that fades once the reports have more than `_SMALL` pairs.
_YOUTH, _INFANCY, _SMALL = 8e6, 200, 50_000.0
_MOST_SAVED = 2e6
_MOST_PER_REPORT = 60_000.0

# A sweep starts once this share of the reports has changed; later if the last one moved no edge.
_SOONEST, _LATEST = 0.025, 0.08
# It also waits for this many changes for each node beyond a few. That matters only while there are nearly as
# many nodes as reports.
_PER_NODE, _FEW_NODES = 0.5, 100
# The search for callers costs more than a sweep of a small network, and so waits for a share of the
# reports to change: the first while it finds no calls, and the second while it does.
_SEEK_CALLS, _RENEW_CALLS = 0.33, 0.075
_REVIEWED_ROWS = 1024
# An edge enters above the first odds and leaves below the second, so that it does not flicker.
_ENTER, _LEAVE = 0.0, FAINT


class TimedModel:
    """Meets `Model`. Its edges are those of the latest refit of each target."""

    def __init__(self, settings: Settings) -> None:
        self._traces, self._reach = LiveTraces(settings), reach(settings)
        self._published = Published()
        self._fit: Fit | None = None
        self._sweep: Iterator[float] | None = None
        self._gone: set[int] = set()  # Node numbers released since the sweep began, and so open to reuse.
        self._credit, self._changes, self._patience = _MOST_SAVED, 0, _SOONEST
        self._unreviewed = 0  # The changes since the last search for callers.
        self._income, self._youth, self._taken = _WORK_PER_REPORT, _YOUTH, 0
        self._bits, self._sweeps, self._moved = 0.0, 0, False

    @property
    def kept(self) -> LiveTraces:
        return self._traces

    def ingest(self, marker: str, node: str, time: float, seq: int) -> Update:
        self._take(marker, node, time, seq)
        return self._update(seq + 1)

    def ingest_batch(self, batch: Batch, seq: int) -> Update:
        for before, (marker, node, time) in enumerate(batch, seq):
            self._take(marker, node, time or 0.0, before)
        return self._update(seq + len(batch))

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        for before, (marker, node, time) in enumerate(batch, seq):
            update = self.ingest(marker, node, time or 0.0, before)
            if every:
                yield update
            elif update.added or update.removed:
                yield replace(update, changed=())

    def forget(self, marker: str, seq: int) -> Update:
        store = self._traces.store
        if self._traces.put_forget(marker):
            before = store.report_count
            keep(store.address, 1)
            self._tidy(by_window=False)
            self._changes += before - store.report_count
            self._patience = _SOONEST
            self._work(min(_WORK_PER_REPORT * (before - store.report_count), _MOST_PER_REPORT))
        return self._update(seq)

    def load(self, batch: Batch) -> None:
        """Refit in full, at once."""
        self._traces.load(batch)
        self._taken = len(batch)
        if (data := at_once(self._index())) is None:
            self._empty()
        else:
            self._fit = fit = self._converge(data)
            self._published.replace((), fit.network(data, self._names))
            self._bits = fit.bits
        self._published.take_update(0, self._bits)

    def network(self) -> Network:
        return Network(self._published.edges(), self._bits, None)

    def counts(self) -> Counts:
        store = self._traces.store
        sizes = store.report_count, store.marker_count, store.node_count
        return Counts(*sizes, self._published.count, self._sweeps, self._bits, None)

    def curve(self) -> list[Cut]:
        return []

    def all_edges(self) -> list[Edge]:
        return list(self._published.edges())

    def edges_into(self, target: str) -> list[Edge]:
        return self._published.edges_into(target)

    @property
    def _names(self) -> list[str]:
        return self._traces.node_vocabulary.names

    # A model on workers overrides the next three.

    def _update(self, seq: int) -> Update:
        return self._published.take_update(seq, self._bits)

    def _converge(self, data: Indexed) -> Fit:
        return converge(data)

    def _fit_in_steps(
        self, data: Indexed, graph: Graph, params: Parameters, tally: Tally, step: float
    ) -> Iterator[tuple[int, Records, float]]:
        nodes = len(data.sample.nodes)
        return fit_range(data, graph, params, new_workspace(nodes), tally, 0, nodes, step)

    def _take(self, marker: str, node: str, time: float, seq: int) -> None:
        traces, store = self._traces, self._traces.store
        before = store.report_count
        traces.put(marker, node, time, seq)
        keep(store.address, 1)
        if store.forgotten_count:
            self._changes += max(before - store.report_count, 0)
            self._tidy(by_window=True)
        self._changes += 1
        self._taken += 1
        self._work(self._income + self._youth / (self._taken + _INFANCY))

    def _tidy(self, by_window: bool) -> None:
        """Nodes that have lost their last report take their edges with them at once."""
        store = self._traces.store
        if store.emptied.count:
            for node in store.emptied.view("items")[: store.emptied.count].tolist():
                self._published.drop_node(self._names[node])
                self._gone.add(node)
        self._traces.tidy(by_window)
        if not store.report_count:
            self._sweep = None
            self._empty()

    def _work(self, earned: float) -> None:
        self._credit = min(self._credit + earned, _MOST_SAVED)
        spent = 0.0
        while self._credit > 0 and spent < _MOST_PER_REPORT:
            if self._sweep is None:
                store = self._traces.store
                if self._changes <= self._patience * store.report_count:
                    return
                if self._changes <= _PER_NODE * (store.node_count - _FEW_NODES):
                    return
                self._unreviewed += self._changes
                self._sweep, self._changes = self._refit(), 0
            if (work := next(self._sweep, None)) is None:
                self._sweep = None
            else:
                self._credit, spent = self._credit - work, spent + work

    def _refit(self) -> Iterator[float]:
        """One sweep over a fresh copy of the kept reports. Yields the work of each step."""
        if self._fit is not None and self._gone:
            links, gone = self._fit.links, list(self._gone)
            self._fit.links = links[~np.isin(links["source"], gone) & ~np.isin(links["target"], gone)]
        self._gone.clear()
        data = yield from self._index()
        if data is None:
            self._empty()
            yield _WORK_PER_SWEEP / 4
            return
        if self._fit is None or self._fit.unit != data.unit:
            self._fit = Fit(data.unit)
        fit, nodes = self._fit, data.sample.nodes
        self._set_income(nodes)
        graph, params = fit.prepare(data, math.inf, _MOST_PAIRS)
        params.terms["damped"] = True
        yield _WORK_PER_SWEEP / 2 + 4.0 * len(nodes)

        tally, parts, start, self._moved = new_tally(), [], 0, False
        step = int(_STEP * min(max(len(nodes) / _FEW_NODES, 1), 3))
        for stop, links, work in self._fit_in_steps(data, graph, params, tally, step):
            parts.append(links)
            if fit.calls is None:
                edges = yield from along_chains(data, graph, self._worth_stating(links), _REVIEWED_ROWS)
                self._publish(fit, start, stop, edges)
            start = stop
            if stop < len(nodes):
                yield work + _WORK_PER_EDGE * len(links)
        fit.conclude(data, params, tally, parts)
        if self._unreviewed > (_SEEK_CALLS if fit.calls is None else _RENEW_CALLS) * nodes["reports"].sum():
            self._unreviewed = 0
            fit.calls = yield from among_calls(
                data, paying(fit.links), fit.learned.loss, fit.calls, _REVIEWED_ROWS
            )
            if fit.calls is not None:
                self._publish(fit, 0, len(nodes), fit.calls)
        self._bits, self._sweeps = fit.bits, self._sweeps + 1
        self._patience = _SOONEST if self._moved else min(1.5 * self._patience, _LATEST)
        yield _WORK_PER_SWEEP / 2 + _STEP / 2

    def _set_income(self, nodes: Records) -> None:
        reports, pairs = float(nodes["reports"].sum()), float(nodes["pairs"].sum())
        maturity = min(reports / _MATURE / max(np.count_nonzero(nodes["reports"]) - _FEW_NODES, 1), 1.0)
        self._income = _WORK_PER_REPORT + _WORK_PER_CANDIDATE * maturity * pairs / reports
        self._youth = _YOUTH * min(max(_SMALL / pairs, maturity**2), 1.0)

    def _index(self) -> Generator[int, None, Indexed | None]:
        store = self._traces.store
        markers = len(self._traces.marker_vocabulary.names)

        def read(done: int) -> Page | None:
            if done >= markers:
                return None
            traces = store.view("traces")[done : min(done + _STEP // 4, markers)]
            start, length = traces["start"].astype(np.int64), traces["length"].astype(np.int64)
            return Page(start, length, store.view("node"), store.view("time"))

        # Traces grow while they are copied, by far less than this: a report pays for copying hundreds.
        room = store.report_count + (store.report_count + markers) // 32 + 256
        unit = None if self._fit is None else self._fit.unit
        return index(read, lambda: len(self._names), room, self._reach, unit, _STEP)

    def _worth_stating(self, links: Records) -> Records:
        names, published = self._names, self._published
        chosen = (links["odds"] > _ENTER) & (links["gain"] > 0.5)
        doubtful = np.flatnonzero((links["odds"] > _LEAVE) & ~chosen)
        ends = zip(links["source"][doubtful].tolist(), links["target"][doubtful].tolist(), strict=True)
        chosen[doubtful] = [published.has(names[source], names[target]) for source, target in ends]
        return links.compress(chosen)

    def _publish(self, fit: Fit, start: int, stop: int, links: Records) -> None:
        names, gone, published = self._names, self._gone, self._published
        if gone:
            links = links[[gone.isdisjoint(ends) for ends in links[["source", "target"]].tolist()]]
        edges, before = list(fit.edges(links, names)), published.count
        self._moved = self._moved or not all(published.has(edge.source, edge.target) for edge in edges)
        published.replace(names[start:stop], edges)
        self._moved |= published.count != before

    def _empty(self) -> None:
        """No report has a candidate, so all are origins."""
        self._published.clear()
        store = self._traces.store
        reported = store.view("reported")[: len(self._names)] if store.report_count else np.zeros(0)
        self._fit, self._bits = None, origin_bits(reported)
