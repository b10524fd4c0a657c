"""What `infer` says of its answer: the sizes, and why a network is empty."""

import numpy as np

from ..core._batch import Batch
from ..core._model import Summary
from ..core._settings import Settings
from ..core._traces import arrange


def sizes(summary: Summary) -> str:
    """Reports, markers, nodes, edges, and the share of the reports that the edges explain."""
    edges = summary.network.edges
    counts = {"report": summary.reports, "marker": summary.markers, "node": summary.nodes, "edge": len(edges)}
    words = [f"{count:,} {word}{'s' * (count != 1)}" for word, count in counts.items()]
    if summary.seq != summary.reports:
        words[0] += f" kept of {summary.seq:,}"
    explained = sum(edge.gain for edge in edges)
    return f"{', '.join(words)}; {explained / max(summary.reports, 1):.1%} of reports explained"


def why_empty(batch: Batch, settings: Settings) -> str:
    """The likely reason that these reports give no edge."""
    if not len(batch):
        return "the input has no reports"
    traces = arrange(batch, settings)
    if (traces.last > traces.first).any():
        if settings.model == "mdl":
            return "no edge explains enough reports to pay for itself in bits; --model cover shows them all"
        return "no pair of nodes has enough evidence; --model cover shows an explanation of every report"
    unlimited = arrange(batch, Settings())
    if (unlimited.last > unlimited.first).any():
        kept = arrange(batch, Settings(window=settings.window))
        if (kept.last > kept.first).any():
            return "no report follows another of its marker within --max-lag"
        return "--window has forgotten every marker that spread"
    if len(unlimited.nodes) == 1:
        return "all reports are from one node; is the node's column the right one?"
    if len(unlimited.node) == len(unlimited.markers):
        return "every marker has one report, so nothing spreads; is the marker's column the right one?"
    if batch.time is not None and np.ptp(batch.time) == 0:
        return "all times are equal, and equal times explain nothing; --no-time takes the order of the rows"
    return "within each marker all times are equal, and equal times explain nothing; are they fine enough?"
