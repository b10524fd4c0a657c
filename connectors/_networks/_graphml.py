"""Networks as GraphML, which Gephi, Cytoscape and networkx read.

A node's id is its name. XML cannot hold most control characters at all, so a name with one is written
as a JSON string, and stands exactly in the node's `json_name`.

networkx is not used, because it writes such names as invalid XML, expands the entities of a DOCTYPE,
and takes over twice as long to read or write.
"""

import json
import re
from typing import Any
from xml.parsers import expat

from ...core._models._interface import Summary
from ...core._network import Network
from ._edges import make_edge, make_network, measures, node_names, spelt

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TYPES = {"gain": "long", "scope": "string", "given": "boolean", "mechanism": "string"}
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)


def write(summary: Summary) -> str:
    fields, names = measures(summary.network), node_names(summary.network)
    ids, taken = {}, set(names)
    nodes = []
    for name in names:
        shown, exact = name, ""
        if _NOT_XML.search(name):
            shown = json.dumps(name)
            exact = f'<data key="json_name">{shown.translate(_ESCAPES)}</data>'
            while shown in taken:
                shown += "_"
        ids[name] = shown.translate(_ESCAPES)
        nodes.append(f'    <node id="{ids[name]}"><data key="label">{ids[name]}</data>{exact}</node>')
    keys = [("label", "node", "string")]
    keys += [("json_name", "node", "string")] if any(map(_NOT_XML.search, names)) else []
    keys += [(field, "edge", _TYPES.get(field, "double")) for field in fields]
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        *(f'  <key id="{key}" for="{of}" attr.name="{key}" attr.type="{type}"/>' for key, of, type in keys),
        '  <graph edgedefault="directed">',
        *nodes,
    ]
    for edge in summary.network.edges:
        values = ((field, getattr(edge, field)) for field in fields)
        data = "".join(
            f'<data key="{field}">{spelt(value)}</data>' for field, value in values if value is not None
        )
        lines.append(f'    <edge source="{ids[edge.source]}" target="{ids[edge.target]}">{data}</edge>')
    return "\n".join([*lines, "  </graph>", "</graphml>", ""])


class _Elements:
    """Collects the nodes and edges, each as its attributes and data, without building a tree."""

    def __init__(self, undirected: bool) -> None:
        self._undirected = undirected
        self.nodes: list[dict[str, Any]] = []
        self.edges: list[dict[str, Any]] = []
        self.parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._keys: dict[str | None, str | None] = {}
        self._data: dict[str | None, str] = {}
        self._started = False
        self._key: str | None = None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, line = tag.rpartition(" ")[2], self.parser.CurrentLineNumber
        if not self._started and tag != "graphml":
            raise ValueError(f"line {line}: this is XML, but not GraphML")
        self._started = True
        if tag == "key":
            self._keys[attributes.get("id")] = attributes.get("attr.name")
        elif tag == "data":
            self._key = self._keys.get(attributes.get("key"))
            self._data[self._key] = ""
        elif tag in ("node", "edge"):
            self._data = {}
            (self.nodes if tag == "node" else self.edges).append(
                attributes | {"data": self._data, "line": line}
            )
        elif tag == "graph" and attributes.get("edgedefault") == "undirected" and not self._undirected:
            raise ValueError(f"line {line}: the graph is undirected, but a network's edges have a direction")

    def _end(self, tag: str) -> None:
        self._key = None

    def _characters(self, text: str) -> None:
        if self._key is not None:
            self._data[self._key] += text

    def _refuse_doctype(self, *declaration: Any) -> None:
        raise ValueError(f"line {self.parser.CurrentLineNumber}: GraphML with a DOCTYPE is not read")


def read(text: str, undirected: bool = False) -> Network:
    """`undirected` allows a graph whose edges have no direction."""
    elements = _Elements(undirected)
    try:
        elements.parser.Parse(text.encode(errors="surrogateescape"), True)
    except expat.ExpatError as error:
        raise ValueError(
            f"line {error.lineno}: this is not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    names = {
        n.get("id"): json.loads(n["data"]["json_name"]) for n in elements.nodes if "json_name" in n["data"]
    }
    return make_network(
        make_edge(
            f"line {edge['line']}",
            names.get(edge.get("source"), edge.get("source")),
            names.get(edge.get("target"), edge.get("target")),
            edge["data"],
        )
        for edge in elements.edges
    )
