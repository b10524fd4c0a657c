"""Ids as the intake hands them to the engine: trimmed, in NFC, and checked."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from .._reports import MAX_ID_BYTES, ReportError, check_id

# White space, and the two invisible characters that pasting and joining files leave at the ends of cells.
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\ufeff\u200b"


class Coded(NamedTuple):
    """A column whose cell `i` is `values[codes[i]]`, so that work is done once for each distinct value."""

    values: Sequence[Any]
    codes: NDArray[np.int32]


def tidy(text: str) -> str:
    """The text trimmed and in NFC."""
    if text.isascii():
        return text.strip()
    text = text.strip(_PADDING)  # NFC is quadratic in a run of combining marks, and no id is that long.
    return text if len(text) > 2 * MAX_ID_BYTES else normalize("NFC", text)


def clean_id(value: object, field: str) -> str:
    """The id that `value` stands for, or `ReportError`.

    >>> clean_id(" Zoe\\u0308 ", "node"), clean_id(7, "node")
    ('Zoë', '7')
    """
    return check_id(tidy(value) if isinstance(value, str) else value, field)


def code(cells: Sequence[Any]) -> Coded:
    """The cells by their distinct values."""
    # 1, 1.0 and True are one key of a dict but different cells, and a list is no key at all.
    if not set(map(type, cells)) <= {str, int, type(None)}:
        return Coded(cells, np.arange(len(cells), dtype=np.int32))
    return distinct(cells, len(cells))


def distinct(cells: Iterable[Any], length: int) -> Coded:
    """As `code`, for cells of which equal ones are the same."""
    numbers: defaultdict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(numbers.__getitem__, cells), np.int32, length)
    return Coded(list(numbers), codes)


def plain_ids(cells: Sequence[Any]) -> Coded | None:
    """The cells coded, if all are text in ASCII with nothing to trim, to refuse or to warn of."""
    try:
        ids = distinct(cells, len(cells))
        text = f"~{'~'.join(ids.values)}~"
    except TypeError:
        return None
    if not (text.isascii() and text.isprintable()) or "+" in text or "~~" in text:
        return None
    if (
        " ~" in text
        or "~ " in text
        or (len(text) > MAX_ID_BYTES and max(map(len, ids.values)) > MAX_ID_BYTES)
    ):
        return None
    return ids


def clean_ids(
    column: Coded, field: str, fold_case: bool = False, trim: bool = True
) -> tuple[Coded, dict[int, str]]:
    """The column over distinct valid names, and the reason for each row that has none."""
    if not fold_case and _already_clean(column.values):
        return column, {}
    names: dict[str, int] = {}
    recoded, reasons = [], {}
    for index, value in enumerate(column.values):
        try:
            name = clean_id(value, field) if trim else check_id(value, field)
            recoded.append(names.setdefault(clean_id(name.lower(), field) if fold_case else name, len(names)))
        except ReportError as error:
            recoded.append(-1)
            reasons[index] = str(error)
    codes = np.array(recoded, np.int32)[column.codes]
    bad = {row: reasons[int(column.codes[row])] for row in np.flatnonzero(codes < 0).tolist()}
    return Coded(list(names), codes), bad


def _already_clean(values: Sequence[Any]) -> bool:
    if set(map(type, values)) != {str} or not all(values) or max(map(len, values)) > MAX_ID_BYTES:
        return False
    return "".join(values).isascii() and list(map(str.strip, values)) == values
