"""What the network formats share: the nodes to list, and edges made from whatever a file says."""

import math
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

from ...core._intake._ids import clean_id
from ...core._network import MECHANISMS, Edge, Network, columns, rank
from ...core._reports import ReportError

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,\s']\d{3})+")  # A gain is whole, so these marks part thousands.
_SCOPES = ("local", "linked", "both")


def node_names(network: Network) -> list[str]:
    return sorted({name for edge in network.edges for name in (edge.source, edge.target)})


def measures(network: Network) -> tuple[str, ...]:
    """The fields that these edges have beside their two ends."""
    return columns(network.edges)[2:]


def spelt(value: object) -> str:
    """A field of an edge, as CSV, GraphML and DOT hold it."""
    return str(value).lower()


def make_edge(place: str, source: object, target: object, fields: Mapping[str, Any]) -> Edge:
    """An edge from a file. Its gain is 0 where the file gives none, as a file of true edges does."""
    try:
        gain = _number(fields, "gain") or 0.0
        if not gain.is_integer():
            raise ReportError(f"the gain must be a whole number, not {gain}")
        ends = clean_id(source, "source"), clean_id(target, "target")
        # Another program's column of that name is passed over, as any unknown column is.
        scope = fields["scope"] if fields.get("scope") in _SCOPES else None
        given = spelt(fields.get("given")) == "true"
        return Edge(
            *ends,
            int(gain),
            _number(fields, "probability"),
            _number(fields, "delay"),
            scope,
            given,
            mechanism=fields["mechanism"] if fields.get("mechanism") in MECHANISMS else None,
            since=_number(fields, "since"),
            until=_number(fields, "until"),
        )
    except ReportError as error:
        raise ValueError(f"{place}: {error}") from None


def _number(fields: Mapping[str, Any], name: str) -> float | None:
    value = fields.get(name)
    if value is None or value == "":
        return None
    if isinstance(value, str) and name != "gain":
        value = value.replace(",", ".")
    elif isinstance(value, str) and _GROUPED.fullmatch(value):
        value = re.sub(r"\D", "", value)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ReportError(f"the {name} must be a number, not {reprlib.repr(value)}")
    return number


def make_network(edges: Iterable[Edge], bits: float | None = None, threshold: int | None = None) -> Network:
    """The edges in rank order, a repeated one once."""
    distinct = {(edge.source, edge.target): edge for edge in edges}
    return Network(tuple(sorted(distinct.values(), key=rank)), bits, threshold)
