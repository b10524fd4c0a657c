"""How values show to a person: short reprs, tables in a notebook, and the progress of long work."""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

NO_MATPLOTLIB = "pictures need matplotlib: run pip install '.[plot]' in the clone of netcover"

_ITEMS, _ROWS, _LETTERS = 5, 20, 200

# The core does no I/O. Where progress can be shown, this holds what shows it: a function of a description.
PROGRESS_BARS: list[Callable[[str], AbstractContextManager[Any]]] = []


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Around work that may be long. It gives a function that says how much of `total` is done."""
    if not PROGRESS_BARS:
        yield lambda done: None
        return
    with PROGRESS_BARS[-1](description) as bar:
        yield lambda done: bar.update(description, done, total)


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a name cannot steer what shows it."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Brief:
    """For a `msgspec.Struct` whose tuples can be long. It must come first among the bases."""

    __slots__ = ()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={brief(value)}" for name, value in _fields(self).items())
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, _fields(self))


class BriefTuple(tuple[T, ...]):
    """A tuple of structs that shows as a `Brief` value's do."""

    __slots__ = ()

    def __repr__(self) -> str:
        return brief(self)

    def _repr_html_(self) -> str:
        return _in_notebook(_table(self) if self else "<p>None.</p>")

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)


def brief(value: Any) -> str:
    """The repr, with only the first few items of a long tuple.

    >>> brief((1, 2)), brief(tuple(range(1000)))
    ('(1, 2)', '(0, 1, 2, ... 997 more)')
    """
    if not isinstance(value, tuple):
        return repr(value)
    if len(value) <= _ITEMS:
        return repr(tuple(value))
    return f"({', '.join(map(repr, value[:3]))}, ... {len(value) - 3:,} more)"


def as_html(title: str, fields: Mapping[str, Any]) -> str:
    """A line of the single values, and a table for each tuple of structs."""
    tables = {name: value for name, value in fields.items() if _has_rows(value)}
    facts = (f"{name} {_text(v)}" for name, v in fields.items() if name not in tables and v not in (None, ()))
    parts = [f"<p><b>{title}</b>: {'; '.join(facts)}</p>"]
    parts += [f"<p>{name} ({len(rows):,})</p>{_table(rows)}" for name, rows in tables.items()]
    return _in_notebook("".join(parts))


def _in_notebook(markup: str) -> str:
    """The classes keep MathJax from reading a name with dollar signs as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def _fields(struct: Any) -> dict[str, Any]:
    return {name: getattr(struct, name) for name in struct.__struct_fields__}


def _has_rows(value: Any) -> bool:
    return isinstance(value, tuple) and bool(value) and hasattr(value[0], "__struct_fields__")


def _table(structs: Sequence[Any]) -> str:
    rows = list(map(_fields, structs[:_ROWS]))
    columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    head = "".join(f"<th>{name}</th>" for name in columns)
    body = "".join(f"<tr>{''.join(f'<td>{_text(row[name])}</td>' for name in columns)}</tr>" for row in rows)
    more = f"<p>… and {len(structs) - _ROWS:,} more</p>" * (len(structs) > _ROWS)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value[:_ITEMS])) + ", …" * (len(value) > _ITEMS)
    text = "" if value is None else f"{value:.12g}" if isinstance(value, float) else printable(str(value))
    return html.escape(text if len(text) <= _LETTERS else f"{text[:_LETTERS]}…")
