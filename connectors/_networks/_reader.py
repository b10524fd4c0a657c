"""A network, or a topology, from a file in any of the formats."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ...core._known import Known
from ...core._network import Network, Pair
from .._reading._encodings import as_utf8
from .._reading._input import Input
from .._reading._options import Options
from .._reading._source import File, open_source
from .._reading._text import decode
from . import _csv, _dot, _graphml, _json, _snap

T = TypeVar("T")


def read_network(file: File, *, raw_names: bool = False) -> Network:
    """The network in a file that netcover wrote, or in a list of edges with `source` and `target`.

    The format is told by the content. An edge for which the file gives no gain has the gain 0.
    `raw_names` keeps a leading `'` in CSV, for a file that was written with `--raw-names`.

    >>> from io import BytesIO
    >>> from netcover.connectors import read_network
    >>> read_network(BytesIO(b"source,target,gain\\nwire,blog,3\\n")).edges
    (Edge(source='wire', target='blog', gain=3),)
    """
    return _read(file, lambda note: logging.getLogger("netcover").warning("%s", note), raw_names, False)


def read_topology(file: File, tell: Callable[[str], None]) -> tuple[Pair, ...]:
    """The links in a file. They work both ways, so an undirected graph will do too."""
    return tuple((edge.source, edge.target) for edge in _read(file, tell, False, True).edges)


def read_known(file: File, tell: Callable[[str], None]) -> Known:
    """The table of source, target and known in a file."""
    return _parse(file, tell, lambda text, name: _csv.read_known(text))


def _read(file: File, tell: Callable[[str], None], raw_names: bool, links: bool) -> Network:
    def parse(text: str, name: str) -> Network:
        if network := _decode_network(text, links):
            return network
        return (
            _csv.read_links(text, lambda note: tell(f"{name}, {note}"))
            if links
            else _csv.read(text, raw_names)
        )

    return _parse(file, tell, parse)


def _parse(file: File, tell: Callable[[str], None], parse: Callable[[str, str], T]) -> T:
    """`parse` gets the file's text and its name."""
    with open_source(file) as source:
        options = Options(encoding=_declared_encoding(source.start), encoding_advice="save it as UTF-8")
        input = Input(source, options, tell)
        if source.start.startswith((b"PK\x03\x04", b"PAR1", b"\x93NUMPY")):
            raise input.error("a network is read from CSV, JSON, GraphML, DOT or SNAP; save it as CSV")
        text = decode(b"".join(as_utf8(input)))
    try:
        return parse(text, source.name)
    except ValueError as error:
        joint = ", " if str(error).startswith(("line ", "edge ")) else ": "
        raise ValueError(f"{source.name}{joint}{error}") from None


def _declared_encoding(start: bytes) -> str | None:
    """What an XML declaration names, unless the fact that it can be read as ASCII belies it."""
    if match := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start):
        with suppress(LookupError, ValueError):
            name = match[1].decode()
            return name if "<".encode(name) == b"<" else None
    return None


def _decode_network(text: str, undirected: bool) -> Network | None:
    """The network in the text, whose format is told by its content; None if it can only be CSV."""
    start = text.lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        return _json.read(text)
    if re.match(r"<(\?xml|graphml|!)", start):
        return _graphml.read(start, undirected)
    if re.match(rf"(strict\s+)?(di){'?' * undirected}graph\b[^{{\n]*\s*\{{", start):
        return _dot.read(text)
    return _snap.read(text) if _snap.recognises(text) else None
