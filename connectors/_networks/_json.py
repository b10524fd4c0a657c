"""Networks as JSON. An `Edge` encodes as its own object, without the fields that it does not use."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from ...core._models import MODELS
from ...core._models._interface import Summary
from ...core._network import Edge, Network
from .._reading._json import TOO_DEEP, not_json, too_deep
from ._edges import make_edge, make_network


def write(summary: Summary) -> str:
    sizes = summary._asdict()
    network = sizes.pop("network")
    document = sizes | {"bits": network.bits, "threshold": network.threshold, "edges": network.edges}
    if MODELS[summary.model].fitted:
        document["pending"] = network.pending
    document |= {name: value for name in ("withheld", "verdict") if (value := getattr(network, name))}
    return msgspec.json.encode(document).decode() + "\n"


def read(text: str) -> Network:
    """Our own document, networkx's node-link form, or edges alone: in an array, or one a line."""
    if too_deep(text.encode(errors="replace")):
        raise ValueError(TOO_DEEP)
    values = list(_values(text))
    whole = values[0] if len(values) == 1 else values
    if isinstance(whole, dict) and "source" in whole:
        whole = [whole]
    document: dict[str, Any] = whole if isinstance(whole, dict) else {"edges": whole}
    edges = document.get("edges", document.get("links"))
    if not isinstance(edges, list):
        raise ValueError('a network in JSON needs a list "edges"')
    bits, threshold = document.get("bits"), document.get("threshold")
    return make_network(
        (_edge(f"edge {number}", edge) for number, edge in enumerate(edges, 1)),
        bits if type(bits) in (int, float) else None,
        threshold if type(threshold) is int else None,
    )


def _values(text: str) -> Iterator[Any]:
    decoder, place = json.JSONDecoder(), 0
    while (place := json.decoder.WHITESPACE.match(text, place).end()) < len(text):  # pyright: ignore
        try:
            value, place = decoder.raw_decode(text, place)
        except json.JSONDecodeError as error:
            raise ValueError(f"line {error.lineno}: {not_json(error)}") from None
        yield value


def _edge(place: str, edge: Any) -> Edge:
    match edge:
        case [source, target, *_]:
            return make_edge(place, source, target, {})
        case dict():
            return make_edge(place, edge.get("source"), edge.get("target"), edge)
    raise ValueError(f"{place}: an edge must be an object with a source and a target")
