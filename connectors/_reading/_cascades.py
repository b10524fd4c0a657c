"""The formats with one trace a line: SNAP's cascade files, pairs of a node and a time, and bare nodes."""

import re
import reprlib
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple

from ...core._intake._ids import code, tidy
from ...core._intake._rows import Rows
from .._limits import MAX_BODY_BYTES
from ._cells import Cutter
from ._input import Input
from ._text import Text, decode, lines_of

_NODE = re.compile(r"\s*(\d+)\s*,(.*)", re.S)
_CASCADE = re.compile(r"([^;]*;)?\s*\d+\s*,\s*[-+.\d]")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TIME = re.compile(rf"{_NUMBER}|\d{{4}}-\d\d-\d\d(?:T[\d:.]+(?:Z|[+-][\d:]+)?)?", re.A)
_PAIRS = re.compile(rf"(\s*\d+\s*,\s*{_NUMBER}\s*(,|$))+", re.A)
_JUDGED_LINES, _JUDGED_LETTERS = 50, 10_000
_ARROW = re.compile(r"->|→")


def is_snap(text: Text, final: bool) -> bool | None:
    """Whether lines of `id,name` lead to a blank line and a cascade; None if it is too early to say."""
    if not re.match(rb"\s*\d+\s*,", text.head):
        return False
    nodes = []
    lines = iter(lines_of(decode(text.head[: 1 << 21]).lstrip()))
    for line in lines:
        if not line.strip():
            first = next(filter(str.strip, lines), "")
            return True if _CASCADE.match(first) else False if final or first.endswith(("\r", "\n")) else None
        if not _NODE.match(line) and line.endswith(("\r", "\n")):
            return False
        nodes.append(line)
    # The list of nodes is longer than the head, or still arriving.
    if not final or sum(map(len, nodes)) >= 1 << 19:
        return None if not final else 2 * sum(line.count(",") == 1 for line in nodes) > len(nodes)
    return False


def from_snap(text: Text, input: Input) -> Iterator[Rows]:
    """A cascade without a name is called by its number, counted from 0."""
    input.timed = not input.options.no_time
    names: dict[str, str] = {}
    ids: dict[str, str] = {}
    cascades, named = None, None
    for block in text.blocks(MAX_BODY_BYTES):
        places, markers, nodes, times = [], [], [], []
        for place, line in enumerate(map(str.strip, lines_of(decode(block.data))), block.line):
            if not line:
                cascades = cascades or (0 if names else None)
            elif cascades is None:
                _add_node(line, place, names, ids, input)
            else:
                name, cells = _snap_cells(line)
                named = name is not None if named is None else named
                if fault := _cascade_fault(cells, names, name is not None, named):
                    input.faults.append((place, fault))
                else:
                    places += [place] * (len(cells) // 2)
                    markers += [name if named else _numbered(cascades, input)] * (len(cells) // 2)
                    nodes += map(names.__getitem__, cells[::2])
                    times += cells[1::2]
                cascades += 1
        yield Rows(
            places, {"marker": code(markers), "node": code(nodes)}, code(times) if input.timed else None
        )
    if names and cascades is None:
        raise input.error("no blank line ends the list of nodes, so this is no SNAP cascade file")


def _snap_cells(line: str) -> tuple[str | None, list[str]]:
    """The cascade's name, and its ids and times in turn. DANI puts a semicolon between two pairs."""
    name, *parts = line.split(";")
    if parts and _PAIRS.fullmatch(name) and (name.count(",") > 1 or all(p.count(",") < 2 for p in parts)):
        name, parts = None, [name, *parts]
    elif not all(part.count(",") == 1 for part in parts if part):
        name, parts = ";".join([name, *parts[:-1]]), parts[-1:]
    elif not parts:
        name, parts = None, [name]
    if len(parts) == 1 and not parts[0].endswith(","):  # Some put a space between two pairs.
        parts = re.sub(r"(?<=[\d.])\s+(?=\d)", ",", parts[0]).split(";")
    return name, [cell.strip() for part in parts if part.strip() for cell in part.rstrip(",").split(",")]


def _add_node(line: str, place: int, names: dict[str, str], ids: dict[str, str], input: Input) -> None:
    if not (match := _NODE.match(line)):
        raise input.error("a SNAP file starts with lines of id,name, and then a blank line", place)
    id, name = match[1], tidy(match[2]) or match[1]
    if names.setdefault(id, name) != name:
        raise input.error(f"the id {id} has two names", place)
    if ids.setdefault(name, id) != id:
        raise input.error(f"the ids {ids[name]} and {id} have the same name, {reprlib.repr(name)}", place)


def _cascade_fault(cells: list[str], names: dict[str, str], has_name: bool, named: bool) -> str | None:
    if has_name != named:
        return "some cascades start with a name and a semicolon, and some do not"
    if len(cells) % 2:
        return "a cascade must be pairs of an id and a time"
    unknown = next((id for id in cells[::2] if id not in names), None)
    return None if unknown is None else f"the id {reprlib.repr(unknown)} is not in the list of nodes"


def _numbered(number: int, input: Input) -> str:
    """A marker that no other input has."""
    return str(number) if input.number == 1 else f"{input.number}:{number}"


class PairStyle(NamedTuple):
    """What stands `within` a pair of a node and a time, and `between` two pairs. None is any white space."""

    within: str | None
    between: str | None

    def cut(self, line: str) -> tuple[str | None, list[list[str]]]:
        """The cascade's name if the line starts with one, and each pair as far as it is one."""
        line, name = line.strip(), None
        if self.within == self.between:
            cells = line.rstrip(",").split(self.within) if line else []
            return None, [cells[start : start + 2] for start in range(0, len(cells), 2)]
        if self.between is None and self.within == ",":
            line = re.sub(r",\s+", ",", line)
        # A name stands before a tab or a semicolon, or in the place of the first pair.
        if (lead := re.match(r"([^\t;,]*)[\t;]", line)) and self._is_name(lead[1], lead[0][-1]):
            name, line = lead[1], line[lead.end() :]
        pairs = [part.strip().rsplit(self.within, 1) for part in line.split(self.between) if part.strip()]
        if name is None and len(pairs) > 1 and len(pairs[0]) == 1:
            name = pairs.pop(0)[0]
        # Some sets start a cascade as `root user time`, and count both as having it then.
        if self.within is None and len(pairs) > 1 and re.fullmatch(r"\d+ \d+", pairs[0][0]):
            pairs[:1] = [[node, pairs[0][-1]] for node in pairs[0][0].split()]
        return name, pairs

    def _is_name(self, lead: str, mark: str) -> bool:
        if self.within is None and (mark == "\t" or self.between == ";"):
            return False
        return len(lead.split(self.within)) == 1

    def count(self, line: str) -> int:
        """The number of pairs, or 0 if anything else is on the line."""
        pairs = self.cut(line[:_JUDGED_LETTERS])[1][: -1 if len(line) > _JUDGED_LETTERS else None]
        fit = (
            len(p) == 2 and _TIME.fullmatch(p[1].strip()) and not re.search("[,;|\t]", p[0]) for p in pairs
        )
        # With a colon, a time of day would pass for a pair.
        return len(pairs) if all(fit) and not (self.within == ":" and re.search(r":\d+:", line)) else 0


_STYLES = [
    PairStyle(within, between)
    for within, betweens in ((",", (None, "\t", ";", "|")), (None, ",;|"), (":", (None, ",", ";")))
    for between in betweens
]


# These look like a table without a header, or like bare traces, so only the flag selects them.
_ALTERNATING = [PairStyle(",", ","), PairStyle(None, None)]


def pair_style(text: Text, final: bool, asked: bool = False) -> PairStyle | bool | None:
    """How the first lines hold pairs; False if they do not, and None if it is too early to say."""
    lines = _first_lines(text, final)
    # Lines of one pair each and then a blank line are SNAP's list of nodes.
    first_block = next((place for place, line in enumerate(lines) if not line.strip()), len(lines))
    lines = list(filter(str.strip, lines))[:_JUDGED_LINES]
    undecided = not lines
    for style in _ALTERNATING * asked + _STYLES if lines else ():
        if not style.count(lines[0]):
            continue
        counts = list(map(style.count, lines))
        if counts.count(0) <= (len(counts) + 6) // 10:
            if max(counts[:first_block], default=0) >= 2 - asked:
                return style
            undecided = undecided or (len(lines) < _JUDGED_LINES and first_block >= len(lines))
    return None if undecided and not final else False


def _first_lines(text: Text, final: bool) -> list[str]:
    sample = text.sample() or (decode(text.head[: 2 * _JUDGED_LETTERS]) if final else "")
    return list(dropwhile(lambda line: line.startswith("#") or line.isspace(), lines_of(sample)))


def traces_have_times(text: Text) -> bool:
    """Whether what the user calls traces are pairs, rather than names such as `web 1` or `db:5432`."""
    style = text.decide(lambda final: pair_style(text, final))
    if not isinstance(style, PairStyle) or style.within == ":":
        return False
    traces = [[pair[0] for pair in style.cut(line)[1]] for line in _first_lines(text, True)[:_JUDGED_LINES]]
    return style.within == "," or 2 * sum(len(set(trace)) < len(trace) for trace in traces) < len(traces)


def from_pairs(text: Text, input: Input) -> Iterator[Rows]:
    """Each line is a cascade, called by its name or else by the line's number."""
    style = text.decide(lambda final: pair_style(text, final)) or pair_style(text, True, asked=True)
    if not isinstance(style, PairStyle):
        raise input.error("a cascade is a line of pairs, as node,time node,time or node time,node time")
    if style.within == ":" or input.options.input_format == "traces":
        pair, options = style.cut(_first_lines(text, True)[0])[1][0], input.options
        input.note(
            "pairs",
            f"taking {reprlib.repr(pair[0])} for a node and {reprlib.repr(pair[-1])} for its time; with "
            f"{options.flag('input_format')} traces and {options.flag('delimiter')} they are one name",
        )
    input.timed = not input.options.no_time
    for block in text.blocks(MAX_BODY_BYTES):
        places, markers, nodes, times = [], [], [], []
        for place, line in enumerate(lines_of(decode(block.data)), block.line):
            name, pairs = (None, []) if line.startswith("#") and not style.count(line) else style.cut(line)
            if odd := next((pair for pair in pairs if len(pair) != 2), None):
                input.faults.append((place, f"{reprlib.repr(odd[0])} is no pair of a node and a time"))
                continue
            places += [place] * len(pairs)
            markers += [name or _numbered(place, input)] * len(pairs)
            nodes += [node for node, _ in pairs]
            times += [time for _, time in pairs]
        yield Rows(
            places, {"marker": code(markers), "node": code(nodes)}, code(times) if input.timed else None
        )


def from_traces(text: Text, input: Input) -> Iterator[Rows]:
    """Each line is a marker, called by the line's number, and has its nodes in order."""
    input.timed, input.order_is_time = False, True
    delimiter = input.options.delimiter or text.decide(lambda final: _separator(text.sample(), final))
    for block in text.blocks(MAX_BODY_BYTES):
        places, markers, nodes = [], [], []
        for place, line in enumerate(lines_of(decode(block.data)), block.line):
            if delimiter == " " and not input.options.delimiter and re.search("[,;|→]|->", line):
                flag = input.options.flag("delimiter")
                input.note("delimiter", f"taking spaces to stand between nodes; {flag} says otherwise", place)
            trace = list(filter(str.strip, _nodes(line, place, delimiter, input)))
            places += [place] * len(trace)
            markers += [_numbered(place, input)] * len(trace)
            nodes += trace
        yield Rows(places, {"marker": code(markers), "node": code(nodes)}, None)


def _separator(sample: str, final: bool) -> str | None:
    """The separator that most lines have. Spaces are the last resort, as names may hold them."""
    lines = lines_of(_ARROW.sub("→", sample))
    counts = {mark: sum(mark in line for line in lines) for mark in "→\t;|,"}
    mark = max(counts, key=counts.__getitem__)
    spaced = sum(len(line.split()) > 1 and mark not in line for line in lines)
    if counts[mark] and counts[mark] >= spaced / 4:
        return mark
    return " " if final or spaced else None


def _nodes(line: str, place: int, delimiter: str, input: Input) -> list[str]:
    if delimiter == "→":
        return _ARROW.split(line)
    rows = list(Cutter(delimiter, input.faults).rows(place, line, final=True))
    return rows[0][1] if rows else []
