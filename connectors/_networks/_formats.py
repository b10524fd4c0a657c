"""The formats in which a network is written, and the one way to read any of them."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from ...core._models._interface import Summary
from ...core._network import Network
from . import _csv, _dot, _graphml, _json, _snap


class Format(NamedTuple):
    media_type: str
    suffixes: tuple[str, ...]
    write: Callable[[Summary], str]


FORMATS = {
    "csv": Format("text/csv; charset=utf-8", (".csv",), _csv.write),
    "json": Format("application/json", (".json",), _json.write),
    "graphml": Format("application/graphml+xml", (".graphml", ".xml"), _graphml.write),
    "dot": Format("text/vnd.graphviz; charset=utf-8", (".dot", ".gv"), _dot.write),
    "snap": Format("text/plain; charset=utf-8", (".snap", ".txt"), _snap.write),
}


def encode_network(summary: Summary, format: str = "csv", raw_names: bool = False) -> bytes:
    """The whole file. `raw_names` leaves names in CSV unguarded against spreadsheets."""
    if format == "csv":
        return _csv.write(summary, raw_names).encode()
    return FORMATS[format].write(summary).encode()


def format_of(path: str | PurePath) -> str | None:
    """The format that a file's suffix names."""
    suffix = PurePath(path).suffix.lower()
    return next((name for name, format in FORMATS.items() if suffix in format.suffixes), None)


def decode_network(text: str, raw_names: bool = False) -> Network:
    """The network in the text, whose format is told by its content. `ValueError` names any fault."""
    start = text.lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        return _json.read(text)
    if re.match(r"<(\?xml|graphml|!)", start):
        return _graphml.read(start)
    if re.match(r"(strict\s+)?digraph\b[^{\n]*\s*\{", start):
        return _dot.read(text)
    if _snap.recognises(text):
        return _snap.read(text)
    return _csv.read(text, raw_names)
