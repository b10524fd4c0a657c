"""Networks as NetInf, InfoPath and NetRate keep them: lines of `id,name`, a blank line, then the edges.

A name is the rest of its line. One that has a control character, or starts with a quote, is written
as a JSON string.
"""

import json
import re
from contextlib import suppress

from ...core._models._interface import Summary
from ...core._network import Network
from ._edges import make_edge, make_network, measures, node_names

_NODES_THEN_BLANK = re.compile(r"\s*+( *+\d+ *,[^\r\n]*+(\r\n?+|\n))++[ \t]*[\r\n]")
_ID = re.compile(r"0|[1-9]\d{0,8}", re.A)
# The cells of an edge as we write it. InfoPath's pairs of time and rate make an even count, and no words.
_WITH_GAIN, _NUMBERS = (3, 5), ("gain", "probability", "delay")


def write(summary: Summary) -> str:
    names, fields = node_names(summary.network), measures(summary.network)
    if all(map(_ID.fullmatch, names)):  # Such names are the ids of the user's own SNAP files.
        ids = {name: int(name) for name in sorted(names, key=int)}
    else:
        ids = {name: id for id, name in enumerate(names)}
    lines = [f"{id},{name if _is_plain(name) else json.dumps(name)}" for name, id in ids.items()]
    lines.append("")
    for edge in summary.network.edges:
        numbers = ("" if (value := getattr(edge, field)) is None else value for field in fields)
        lines.append(",".join(map(str, (ids[edge.source], ids[edge.target], *numbers))))
    return "\n".join([*lines, ""])


def _is_plain(name: str) -> bool:
    return name.isprintable() and not name.startswith('"')


def recognises(text: str) -> bool:
    return _NODES_THEN_BLANK.match(text) is not None


def read(text: str) -> Network:
    names: dict[str, str] = {}
    edges, in_nodes = [], True
    for line, row in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), 1):
        if not row:
            in_nodes = in_nodes and not names
        elif in_nodes:
            id, _, name = row.partition(",")
            names[id.strip()] = _name(name.strip())
        else:
            cells = [cell.strip() for cell in row.split(",")]
            if len(cells) < 2 or cells[0] not in names or cells[1] not in names:
                raise ValueError(f"line {line}: an edge must be two ids from the list of nodes above")
            words, fields = [cell for cell in cells[5:] if cell.isalpha()], {}
            if (words or len(cells) in _WITH_GAIN) and cells[2].isdecimal():
                fields = dict(zip(_NUMBERS, cells[2:], strict=False), given="True" in words)
                fields |= {"scope": words[0], "mechanism": words[-1]} if words else {}
            edges.append(make_edge(f"line {line}", names[cells[0]], names[cells[1]], fields))
    if not edges and any(id != name and name.isdecimal() for id, name in names.items()):
        raise ValueError("these lines look like edges; put the header source,target above them")
    return make_network(edges)


def _name(text: str) -> str:
    with suppress(ValueError):
        if text.startswith('"') and not _is_plain(name := json.loads(text)):
            return name
    return text
