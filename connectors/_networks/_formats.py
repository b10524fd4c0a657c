"""The formats in which a network is written."""

from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from ...core._models._interface import Summary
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
