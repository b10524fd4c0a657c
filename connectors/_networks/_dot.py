"""Networks as DOT, for Graphviz.

pydot and the graphviz package are not used, because with either Graphviz shows some names wrongly, such as
`<b>&amp;</b>`, and only pydot can read DOT, hundreds of times more slowly.
"""

import re

from ...core._display import printable
from ...core._models._interface import Summary
from ...core._network import Network
from ._edges import make_edge, make_network, measures, node_names, spelt

_PIECE = 1000  # Graphviz reads no quoted string of over 16 KiB, but joins shorter ones with `+`.
_STRING = r'"(?:[^"\\]|\\.)*+"'
_ID = rf"(?:{_STRING}(?: \+ {_STRING})*+|[\w.]++)"
_EDGE = re.compile(rf"({_ID})\s*(?:->|--)\s*({_ID})\s*(?:\[((?:{_STRING}|[^]\x22])*+)\])?\s*;?")
_OTHER = re.compile(rf"(strict\s+)?(di)?graph\b[^{{]*\{{?|[{{}}]|//.*|{_ID}\s*(\[.*\]|=\s*{_ID})?\s*;?|")
_ARROW = re.compile("->|--")
_ATTRIBUTE = re.compile(rf"(\w+)\s*=\s*({_ID})")
_SPECIAL = re.compile(r'[\\"\x00-\x1f\x7f]')
_ESCAPE = re.compile(r'\\([\\"]|x[0-9a-f]{2})')


def _quoted(text: str) -> str:
    def escape(match: re.Match[str]) -> str:
        return f"\\{match[0]}" if match[0] in '\\"' else f"\\x{ord(match[0]):02x}"

    pieces = (text[start : start + _PIECE] for start in range(0, len(text), _PIECE))
    return " + ".join(f'"{_SPECIAL.sub(escape, piece)}"' for piece in pieces)


def _unquoted(id: str) -> str:
    def unescape(match: re.Match[str]) -> str:
        return match[1] if len(match[1]) == 1 else chr(int(match[1][1:], 16))

    return "".join(_ESCAPE.sub(unescape, piece[1:-1]) for piece in re.findall(_STRING, id)) or id.strip('"')


def write(summary: Summary) -> str:
    network = summary.network
    ids = {name: _quoted(name) for name in node_names(network)}
    lines = ["digraph netcover {", "  node [shape=box, style=rounded];"]
    # Each label is given, because in the default one Graphviz would read `&lt;` as `<`.
    lines += [f"  {id} [label={_quoted(printable(name).replace('&', '&amp;'))}];" for name, id in ids.items()]
    fields, most = measures(network), max((edge.gain for edge in network.edges), default=0) or 1
    for edge in network.edges:
        values = [
            f'{field}="{spelt(value)}"' for field in fields if (value := getattr(edge, field)) is not None
        ]
        values += [f"label={edge.gain}", f"penwidth={1 + 3 * edge.gain / most:.2f}"]
        lines.append(f"  {ids[edge.source]} -> {ids[edge.target]} [{', '.join(values)}];")
    return "\n".join([*lines, "}", ""])


def read(text: str) -> Network:
    """DOT as we write it: one node or one edge a line."""
    edges = []
    for line, statement in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), 1):
        if match := _EDGE.fullmatch(statement):
            fields = {name: _unquoted(value) for name, value in _ATTRIBUTE.findall(match[3] or "")}
            edges.append(make_edge(f"line {line}", _unquoted(match[1]), _unquoted(match[2]), fields))
        elif not _OTHER.fullmatch(statement) or _ARROW.search(re.sub(f"{_STRING}|//.*", "", statement)):
            raise ValueError(f"line {line}: only DOT with one node or one edge a line can be read")
    return make_network(edges)
