"""What `check` answers. The fields are those of the JSON output too."""

from msgspec import Struct
from msgspec.structs import astuple

from .._display import Brief
from .._network import Edge, Network, Outcome


class BaselineScore(Struct, frozen=True):
    """The `bits` that name the node of a held-out report, without a network."""

    name: str
    bits: float


class ModelScore(Struct, frozen=True):
    """The `bits` that name the node of a held-out report, once the model's edges join the last baseline.

    `saved` is what the edges gain, and `error` its standard error. These three are None where too few reports
    could be held out. `stability` is the F1 between the networks of two halves; None if both are empty.
    """

    name: str
    bits: float | None
    saved: float | None
    error: float | None
    stability: float | None
    verdict: Outcome


class DataLimits(Struct, frozen=True):
    """What can hold any model back. `notes` has a sentence for each figure that does so here.

    `repeats` is the share of the input that repeats a node's report of a marker, and so does not count.
    `ties` is the share of reports at the same time as another of their marker, and `short_traces` the share
    of markers with one or two reports. `reports_per_node` is a median. `loss` is the estimated share of
    reports that are missing, and is None without a network that has enough paths of two edges.
    """

    repeats: float
    ties: float
    short_traces: float
    reports_per_node: float
    loss: float | None
    notes: tuple[str, ...]


class CheckedEdge(Edge, frozen=True, kw_only=True):
    """An `Edge` with its `stability`: the share of the halves of the data in which it is found too."""

    stability: float


class Check(Brief, Struct, frozen=True):
    """`best` is the model to use, or None where none beats chance. `edges` is the network of `model`.

    For a log, the reports are its events, the markers its places, and the nodes its kinds.
    """

    best: str | None
    recommendation: str
    reports: int
    markers: int
    nodes: int
    baselines: tuple[BaselineScore, ...]
    models: tuple[ModelScore, ...]
    limits: DataLimits
    model: str | None
    edges: tuple[CheckedEdge, ...]

    def network(self, min_stability: float = 0.0) -> Network:
        """The edges of at least this stability. It has neither `bits` nor a `threshold`."""
        firm = (edge for edge in self.edges if edge.stability >= min_stability)
        return Network(tuple(Edge(*astuple(edge)[:-1]) for edge in firm), None, None)
