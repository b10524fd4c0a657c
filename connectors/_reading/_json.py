"""JSON taken apart within the limits: a document into its records, and a record into the fields asked for.

ijson is about as fast, but it is not used, because it stops at the first bad record, gives no line numbers,
and has no limit on a record's size.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...core._reports import ReportError
from .._limits import MAX_BODY_BYTES, MAX_JSON_DEPTH, MAX_REPORT_BYTES
from ._foreign import foreign_format, without_registry_prefix

TOO_LONG = "the report is longer than the limit of 1 MiB"
TOO_DEEP = f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH}"
MOST_VALUES = 4_000_000  # An object is decoded whole, and this bounds the memory that takes.

_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN_OBJECT, _CLOSE_OBJECT, _COMMA = b"[]{},"
_MATTERS = bytes(byte in b'[]{},"' for byte in range(256))
_FAULTS = (ValueError, RecursionError)  # msgspec's errors and UnicodeDecodeError are ValueErrors.


def _structure(
    data: bytes, in_string: bool
) -> tuple[NDArray[np.intp], NDArray[np.uint8], NDArray[np.int64], bool]:
    """The place, byte and new depth of each bracket and comma outside strings, and the last `in_string`."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    places = np.flatnonzero(np.frombuffer(data.translate(_MATTERS), np.bool_))
    marks = np.frombuffer(data, np.uint8)[places]
    quotes = marks == ord('"')
    outside = (np.logical_xor.accumulate(quotes) == in_string) & ~quotes
    marks = marks[outside]
    return (
        places[outside],
        marks,
        np.cumsum(_STEP[marks], dtype=np.int64),
        in_string != bool(quotes.sum() % 2),
    )


def too_deep(data: bytes) -> bool:
    if data.count(b"[") + data.count(b"{") <= MAX_JSON_DEPTH:
        return False
    return bool(_structure(data, False)[2].max(initial=0) > MAX_JSON_DEPTH)


def too_large(document: bytes) -> bool:
    return len(document) > MAX_BODY_BYTES or sum(map(document.count, b",[{")) > MOST_VALUES


def count_marks(data: bytes) -> int:
    """The number of brackets and commas outside strings."""
    return len(_structure(data, False)[0])


class Splitter:
    """Cuts JSON that arrives in pieces into records: the items of arrays, or objects that follow each other.

    It looks only at brackets, commas and strings, so a record is yet to be checked. Of one past the limit,
    it hands out the start at once and drops the rest. After a `ValueError`, `line` is that of the fault.

    >>> splitter = Splitter()
    >>> list(splitter.feed(b'[{"a": "]"},\\n 2')), list(splitter.feed(b'3]'))
    ([(1, b'{"a": "]"}')], [(2, b'23')])
    """

    def __init__(self, line: int = 1, limit: int = MAX_REPORT_BYTES) -> None:
        self._limit = limit
        self.line = line  # Where `_begun` starts.
        self._begun = self._backslash = b""
        self._depth = 0
        self._in_array = self._in_string = self._dropping = False

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """The (line, record) that these bytes complete."""
        for start in range(0, len(data), MAX_REPORT_BYTES):
            part = self._backslash + data[start : start + MAX_REPORT_BYTES]
            self._backslash = b"\\" * (
                (len(part) - len(part.rstrip(b"\\"))) % 2
            )  # It waits for what it escapes.
            yield from self._cut(part.removesuffix(self._backslash))

    def close(self) -> None:
        if self._depth > MAX_JSON_DEPTH:
            raise ValueError(TOO_DEEP)
        if self._depth or self._in_string:
            raise ValueError("the JSON ends too early, or lacks a quote")
        if self._begun or self._backslash:
            raise ValueError("this is not valid JSON")

    def _cut(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        places, marks, depths, self._in_string = _structure(data, self._in_string)
        depths += self._depth
        self._depth = int(depths[-1]) if len(depths) else self._depth
        near = (depths <= 0) | ((depths == 1) & (marks != _OPEN_OBJECT) & (marks != _CLOSE_OBJECT))
        start = 0
        for place, mark, depth in zip(*(a[near].tolist() for a in (places, marks, depths)), strict=True):
            closing = _CLOSE_ARRAY if self._in_array else _CLOSE_OBJECT
            if depth == 0 and mark == closing:
                end, self._in_array = place + (mark == _CLOSE_OBJECT), False
            elif (mark == _COMMA and depth == self._in_array) or mark == _OPEN_ARRAY:
                end, self._in_array = place, depth == 1
            elif depth <= 0:
                self.line += (self._begun + data[start:place]).count(b"\n")
                raise ValueError(f"this is not valid JSON: {chr(mark)} closes nothing")
            else:
                continue
            self._add(data[start:end])
            if self._begun:
                yield self.line, self._begun
                self.line += self._begun.count(b"\n")
            start, self._begun, self._dropping = place + 1, b"", False
        self._add(data[start:])
        if len(self._begun) > self._limit:
            yield self.line, self._begun
            self.line += self._begun.count(b"\n")
            self._begun, self._dropping = b"", True

    def _add(self, piece: bytes) -> None:
        kept = b"" if self._dropping else piece if self._begun else piece.lstrip()
        self.line += piece.count(b"\n", 0, len(piece) - len(kept))
        self._begun += kept


def items(array: bytes) -> list[bytes]:
    return list(map(bytes, msgspec.json.decode(array, type=list[msgspec.Raw])))


def decode_object(record: bytes, limit: int = MAX_REPORT_BYTES) -> dict[str, Any]:
    """One record as a dict, or `ReportError`."""
    if len(record) > limit:
        raise ReportError(TOO_LONG)
    record = without_registry_prefix(record)
    if too_deep(record):
        raise ReportError(TOO_DEEP)
    try:
        value = msgspec.json.decode(record)
    except ValueError:
        value = _decode_leniently(record)
    if not isinstance(value, dict):
        raise ReportError("a report must be a JSON object")
    return value


def encode(record: Any) -> bytes:
    try:
        return msgspec.json.encode(record)
    except ValueError:  # Half a surrogate pair, which makes a bad row only if it is in an id.
        return json.dumps(record).encode()


def _decode_leniently(record: bytes) -> Any:
    """With the NaN and Infinity that Python writes, which do no harm in a field that is not read."""
    try:
        return json.loads(record.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise ReportError(foreign_format(record) or "this is not valid UTF-8") from None
    except json.JSONDecodeError as error:
        raise ReportError(foreign_format(record) or not_json(error)) from None
    except ValueError:
        raise ReportError("a number has too many digits") from None


def not_json(error: json.JSONDecodeError) -> str:
    return f"this is not valid JSON: {error.msg.removesuffix(' at').removesuffix(' starting').lower()}"


class Picker:
    """Reads the same dotted paths from many records, skipping all their other fields unbuilt.

    With `alone`, a record that has any other field is not read.
    """

    def __init__(self, paths: Sequence[str], alone: bool = False) -> None:
        tree: dict[str, Any] = {}
        self._getters = []
        for path in paths:
            branch, attributes = tree, []
            for key in path.split("."):
                branch.setdefault(key, {})
                attributes.append(f"f{list(branch).index(key)}")
                branch = branch[key]
            self._getters.append(attrgetter(".".join(attributes)))
        self._decode = None
        if not any(other.startswith(f"{path}.") for path in paths for other in paths):
            with suppress(ValueError):  # msgspec takes no quote or control character in a field's name.
                self._decode = msgspec.json.Decoder(_struct(tree, alone)).decode

    def columns(self, records: Sequence[bytes]) -> list[list[Any]]:
        """A column for each path, with None where a record needs a closer look; no column if all do."""
        if self._decode is None or not records or not within_limits(records):
            return []
        try:
            rows = list(map(self._decode, records))
        except _FAULTS:
            rows = list(map(self._row, records))
            return [[row and getter(row) for row in rows] for getter in self._getters]
        return [list(map(getter, rows)) for getter in self._getters]

    def _row(self, record: bytes) -> Any:
        try:
            return self._decode and self._decode(record)
        except _FAULTS:
            return None


picker_for = lru_cache(64)(Picker)


def _struct(tree: dict[str, Any], alone: bool) -> Any:
    fields = [
        (f"f{index}", _struct(branch, alone)) if branch else (f"f{index}", Any, None)
        for index, branch in enumerate(tree.values())
    ]
    rename = {f"f{index}": key for index, key in enumerate(tree)}
    return msgspec.defstruct(
        "Fields", fields, rename=rename, kw_only=True, gc=False, forbid_unknown_fields=alone
    )


def within_limits(records: Sequence[bytes]) -> bool:
    longest = max(map(len, records), default=0)
    return longest <= 2 * MAX_JSON_DEPTH or (longest <= MAX_REPORT_BYTES and not any(map(too_deep, records)))
