"""The slow, obvious twin of the engine: the definitions as they read, worked afresh for every answer.

It shares no logic with the source, only the types of its answers. `traces` is always
`{marker: {node: time}}`.
"""

import math
from collections import Counter

from netcover.core import Edge, Network, ReportError, Update

UNPAID = "The network does not pay for itself: the reports take fewer bits without it."


def in_order(trace):
    """The trace's (node, time) by time, then name."""
    return sorted(trace.items(), key=lambda report: (report[1], report[0]))


def candidates(trace, node, lookback=1024, max_lag=None):
    """The nodes that could explain `node`'s report, in (time, name) order."""
    earlier = [(other, time) for other, time in in_order(trace) if time < trace[node]]
    if lookback:
        earlier = earlier[-lookback:]
    return [other for other, time in earlier if max_lag is None or time >= trace[node] - max_lag]


def candidates_by_node(traces, lookback=1024, max_lag=None):
    """For each node, the candidates of each of its reports that is no origin."""
    found = {}
    for trace in traces.values():
        for node in trace:
            if sources := candidates(trace, node, lookback, max_lag):
                found.setdefault(node, []).append(sources)
    return found


def greedy(unexplained):
    """The (source, gain) that cover one node's lists of candidates, in the order taken."""
    steps = []
    while unexplained:
        counts = Counter(source for sources in unexplained for source in sources)
        gain = max(counts.values())
        best = min(source for source in counts if counts[source] == gain)
        steps.append((best, gain))
        unexplained = [sources for sources in unexplained if best not in sources]
    return steps


def ranked(edges):
    return tuple(sorted(edges, key=lambda edge: (-edge.gain, edge.source, edge.target)))


def cover(traces, lookback=1024, max_lag=None):
    """The edges of every node's cover, ranked."""
    return ranked(
        Edge(source, target, gain)
        for target, lists in candidates_by_node(traces, lookback, max_lag).items()
        for source, gain in greedy(lists)
    )


def description_length(traces, edges):
    """The bits that the traces cost, given these cover edges."""
    reports = sum(len(trace) for trace in traces.values())
    if not reports:
        return 0.0
    nodes = len({node for trace in traces.values() for node in trace})
    degree = Counter(edge.source for edge in edges)
    return math.fsum(
        [math.log2(math.factorial(len(trace))) for trace in traces.values()]
        + [(reports - sum(edge.gain for edge in edges)) * math.log2(nodes)]
        + [edge.gain * math.log2(degree[edge.source]) for edge in edges]
    )


def cuts(traces, edges):
    """The network at each threshold of the cover `edges`, from the empty one down through the gains."""
    networks = [Network((), description_length(traces, ()), None)]
    for threshold in sorted({edge.gain for edge in edges}, reverse=True):
        chosen = tuple(edge for edge in edges if edge.gain >= threshold)
        networks.append(Network(chosen, description_length(traces, chosen), threshold))
    return networks


def by_frequency(counts):
    """The bits of a run of outcomes that come this often, each coded by its share of the run."""
    counts = [count for count in counts if count]
    return math.fsum(count * math.log2(sum(counts) / count) for count in counts)


def saving(traces, edges, lookback=1024, max_lag=None):
    """The bits of the complete code without a network, less those with these cover edges."""
    if not edges:
        return 0.0
    lists = candidates_by_node(traces, lookback, max_lag)
    reports = {node: len(lists[node]) for node in lists}
    unexplained = [reports[node] - sum(edge.gain for edge in edges if edge.target == node) for node in lists]
    explained = sum(edge.gain for edge in edges)
    nodes = {node for trace in traces.values() for node in trace}
    parents = [math.log2(len(sources)) for node in lists for sources in lists[node]]
    return by_frequency(reports.values()) - math.fsum(
        [
            by_frequency([len(edges), len(nodes) * (len(nodes) - 1) - len(edges)]),
            by_frequency([explained, sum(unexplained)]),
            explained * math.fsum(parents) / len(parents),
            *(by_frequency(edge.gain for edge in edges if edge.source == node) for node in nodes),
            by_frequency(unexplained),
        ]
    )


def baseline(traces, model, lookback=1024, max_lag=None):
    """naive1 joins each report to its last candidate, naive2 only where there is no other."""
    pairs = Counter(
        (sources[-1], target)
        for target, lists in candidates_by_node(traces, lookback, max_lag).items()
        for sources in lists
        if model == "naive1" or len(sources) == 1
    )
    return Network(ranked(Edge(*pair, count) for pair, count in pairs.items()), None, None)


def solve(traces, model="mdl", lookback=1024, max_lag=None, auto=False, veto=None):
    if model in ("naive1", "naive2"):
        return baseline(traces, model, lookback, max_lag)
    networks = cuts(traces, cover(traces, lookback, max_lag))
    if model == "cover":
        return networks[-1]
    assert model == "mdl"
    best = networks[0]
    for network in networks[1:]:
        if network.bits < best.bits - 1e-6:
            best = network
    reason = UNPAID if auto and saving(traces, best.edges, lookback, max_lag) < -32 else veto
    return Network((), networks[0].bits, None, reason) if reason and best.edges else best


def difference(before, after, seq):
    """The update that leads from one network to the other."""
    old = {(edge.source, edge.target): edge for edge in before.edges}
    new = {(edge.source, edge.target): edge for edge in after.edges}
    return Update(
        seq=seq,
        added=tuple(edge for pair, edge in new.items() if pair not in old),
        removed=tuple(edge for pair, edge in old.items() if pair not in new),
        changed=tuple(edge for pair, edge in new.items() if pair in old and edge != old[pair]),
        bits=after.bits,
        threshold=after.threshold,
        withheld=after.withheld,
    )


def name(value):
    if type(value) not in (str, int) or value == "":
        raise ReportError(f"{value!r} is no id")
    return str(value)


def checked(marker, node, time=None):
    if time is not None and (type(time) is bool or not isinstance(time, int | float)):
        raise ReportError(f"{time!r} is no time")
    if time is not None and not math.isfinite(time):
        raise ReportError(f"{time!r} is not finite")
    return name(marker), name(node), None if time is None else float(time)


class Twin:
    """What `Engine` must answer, for reports that are tuples of text, integers and floats."""

    def __init__(self, model="mdl", window=None, lookback=1024, max_lag=None, auto=False):
        self.auto, self.veto = auto, None
        self.model, self.window, self.lookback, self.max_lag = model, window, lookback, max_lag
        self.traces = {}
        self.seq = 0
        self.kinds = set()

    def ingest(self, marker, node, time=None):
        return self.ingest_many([(marker, node, time)])

    def ingest_many(self, reports):
        before = self.network()
        self.take(reports)
        return difference(before, self.network(), self.seq)

    def forget(self, marker):
        before = self.network()
        self.traces.pop(name(marker), None)
        return difference(before, self.network(), self.seq)

    def withhold(self, veto):
        before, self.veto = self.network(), veto
        return difference(before, self.network(), self.seq)

    def network(self):
        return solve(self.traces, self.model, self.lookback, self.max_lag, self.auto, self.veto)

    def reports(self):
        """The kept (marker, node, time), by marker, then time, then node."""
        for marker in sorted(self.traces):
            for node, time in in_order(self.traces[marker]):
                yield marker, node, time

    def take(self, reports):
        """Keep the reports one by one, without working out any network."""
        reports = [checked(*report) for report in reports]
        kinds = self.kinds | {time is None for _, _, time in reports}
        if len(kinds) > 1:
            raise ReportError("some reports have times and some have none")
        self.kinds = kinds
        for marker, node, time in reports:
            self.seq += 1
            trace = self.traces.setdefault(marker, {})
            trace[node] = min(trace.get(node, math.inf), float(self.seq) if time is None else time)
            if self.window:
                latest = {kept: max(times.values()) for kept, times in self.traces.items()}
                horizon = max(latest.values()) - self.window
                self.traces = {kept: times for kept, times in self.traces.items() if latest[kept] >= horizon}


def traces_of(reports, window=None):
    """What is kept of finished data, which is taken in (time, marker, node) order."""
    reports = [checked(*report) for report in reports]
    if all(time is not None for _, _, time in reports):
        reports.sort(key=lambda report: (report[2], report[0], report[1]))
    twin = Twin(window=window)
    twin.take(reports)
    return twin.traces


def reconstruct(reports, model="mdl", window=None, lookback=1024, max_lag=None):
    return solve(traces_of(reports, window), model, lookback, max_lag)
