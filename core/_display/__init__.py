"""How values show to a person: short reprs, tables in a notebook, and the progress of long work."""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from types import SimpleNamespace
from typing import Any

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


_OUTCOMES = {
    "better": "better than chance",
    "chance": "no better than chance",
    "topics": "shared topics, with no direction",
    "too_few": "too few reports to tell",
}
_STATUS = ("model", "verdict", "withheld", "pending")


def standing(status: Any) -> tuple[str, str]:
    """Of whatever has the fields of a `Status`, in words: its model and verdict, and any doubt."""
    verdict, pending = status.verdict, status.pending
    facts = [f"Model: {status.model}."] * (status.model is not None)
    facts += [f"Verdict: {_OUTCOMES[verdict.outcome]}."] if verdict else []
    facts += [f"The fit has yet to take in {pending:,} report{'s' * (pending != 1)}."] * (pending > 0)
    failed = verdict and verdict.outcome in ("chance", "topics")
    return " ".join(facts), status.withheld or (verdict.summary if failed else "")


class Brief:
    """For a `msgspec.Struct` whose tuples can be long. It must come first among the bases."""

    __slots__ = ()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={brief(value)}" for name, value in _fields(self).items())
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, _fields(self))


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
    """A line of the single values, any status in words, and a table for each tuple of structs."""
    status = SimpleNamespace(
        **{name: fields.get(name) for name in _STATUS} | {"pending": fields.get("pending", 0)}
    )
    facts, doubt = standing(status)
    tables = {name: value for name, value in fields.items() if _has_rows(value)}
    singles = {name: value for name, value in fields.items() if name not in (*tables, *_STATUS)}
    values = "; ".join(f"{name} {_text(value)}" for name, value in singles.items() if value not in (None, ()))
    parts = [f"<p><b>{title}</b>{': ' * bool(values)}{values}</p>"]
    parts += [f"<p>{html.escape(facts)} <b>{html.escape(doubt)}</b></p>"] * bool(facts or doubt)
    parts += [f"<p>{name} ({len(rows):,})</p>{_table(rows)}" for name, rows in tables.items()]
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _fields(struct: Any) -> dict[str, Any]:
    """Without the optional ones that are not set."""
    defaults = dict(zip(struct.__struct_fields__[::-1], struct.__struct_defaults__[::-1], strict=False))
    values = {name: getattr(struct, name) for name in struct.__struct_fields__}
    return {name: value for name, value in values.items() if value is not defaults.get(name, ...)}


def _has_rows(value: Any) -> bool:
    return isinstance(value, tuple) and bool(value) and hasattr(value[0], "__struct_fields__")


def _table(structs: Sequence[Any]) -> str:
    rows = list(map(_fields, structs[:_ROWS]))
    columns = [
        name for name in structs[0].__struct_fields__ if any(row.get(name) is not None for row in rows)
    ]
    head = "".join(f"<th>{name}</th>" for name in columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{_text(row.get(name))}</td>' for name in columns)}</tr>" for row in rows
    )
    more = f"<p>… and {len(structs) - _ROWS:,} more</p>" * (len(structs) > _ROWS)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value[:_ITEMS])) + ", …" * (len(value) > _ITEMS)
    text = "" if value is None else f"{value:.12g}" if isinstance(value, float) else printable(str(value))
    return html.escape(text if len(text) <= _LETTERS else f"{text[:_LETTERS]}…")
