"""What all questions share: the status in each answer, and looking up the names that they ask about."""

import heapq
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from numbers import Integral
from threading import Lock
from typing import Any, ClassVar, Generic, Self, TypeVar, get_args, get_type_hints

from msgspec import Struct, structs

from .._display import Brief
from .._intake._times import parse_time
from .._intake._units import like_clock
from .._models import MODELS
from .._models._interface import Model
from .._network import Status, Verdict, _optional
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces, arrange

T = TypeVar("T")
Trace = Sequence[tuple[str, float]]

# A long list is made in parts. One call for all would hold the interpreter, and so a service's reports.
ROWS_AT_ONCE = 500


class Answer(Brief, Struct, frozen=True, kw_only=True):
    """Every answer has the `Status` of the network that it was read from."""

    model: str | None = None
    verdict: Verdict | None = None
    withheld: str | None = None
    pending: int = 0

    def under(self, status: Status) -> Self:
        return structs.replace(self, **structs.asdict(status))


class Listing(Answer, frozen=True):
    """An answer that is a list, which the field named by `_rows` holds."""

    _rows: ClassVar[str]

    def to_pandas(self) -> Any:
        """The list as a `pandas.DataFrame`. A pair such as `range` becomes `range_low` and `range_high`."""
        return _optional("pandas").DataFrame(self.columns())

    @property
    def rows(self) -> Sequence[Any]:
        return getattr(self, self._rows)

    def columns(self, rows: Sequence[Any] | None = None) -> dict[str, list[Any]]:
        """The list, or these rows of it, as columns by name."""
        return table_of(
            self.rows if rows is None else rows, get_args(get_type_hints(type(self))[self._rows])[0]
        )


def table_of(rows: Sequence[Any], row_type: type) -> dict[str, list[Any]]:
    """The columns of some structs, which have the same names even if there are none."""
    table = {}
    for field in structs.fields(row_type):
        values = [getattr(row, field.name) for row in rows]
        if tuple[int, int] in (field.type, *get_args(field.type)):
            table[f"{field.name}_low"], table[f"{field.name}_high"] = (
                [v and v[end] for v in values] for end in (0, 1)
            )
        else:
            table[field.name] = values
    return table


class Lazy(Generic[T]):
    """A value that is worked out when first wanted, by whichever thread wants it."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work: Callable[[], T] | None = work
        self._lock = Lock()

    @property
    def done(self) -> bool:
        return self._work is None

    def __call__(self) -> T:
        with self._lock:
            if self._work is not None:
                self._value, self._work = self._work(), None
            return self._value


def require_markers(settings: Settings) -> None:
    if MODELS[settings.model].repeats:
        raise ValueError(
            f"the model {settings.model} has no markers to forecast; "
            "for what a storm puts at risk, use netcover causes --tree ROW"
        )


def checked_moment(at: Any, clock: float | None) -> float:
    """A number, a date or its text, on the clock of the kept reports."""
    return float(like_clock([parse_time(at)], clock)[0])


def check_top(top: int) -> None:
    if not isinstance(top, Integral):
        raise TypeError(f"top must be a whole number, not {top!r}")
    if top < 1:
        raise ValueError(f"top must be at least 1, not {top}")


def known_trace(model: Model, settings: Settings, marker: str) -> Trace:
    if not (trace := model.kept.trace(marker)):
        raise unknown("marker", marker, model.kept.markers(), settings.window is not None)
    return trace


def known_traces_with(model: Model, settings: Settings, node: str) -> Batch:
    if not len(traces := model.kept.traces_with(node)):
        raise unknown("node", node, model.kept.nodes(), settings.window is not None)
    return traces


def with_candidates(kept: Batch, settings: Settings) -> Traces:
    """Reports that the window has already let through."""
    return arrange(kept, replace(settings, window=None))


_SUGGESTIONS = 3
_COMPARED = 200  # Names that get the slow comparison.
_HEAD = 100  # Characters of a name that are compared.

_quote = reprlib.Repr()
_quote.maxstring = 120


class UnknownNameError(ValueError):
    """No kept report has the node or marker `name`. `suggestions` holds the nearest names that are kept."""

    def __init__(self, message: str, name: str = "", suggestions: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.name = name
        self.suggestions = suggestions


def unknown(kind: str, name: str, names: Sequence[str], windowed: bool) -> UnknownNameError:
    """The error for a "node" or a "marker" that is not among `names`."""
    near = nearest(name, names)
    message = f"unknown {kind} {_quote.repr(name)}"
    if not names:
        message += ": no reports are kept"
    if windowed:
        message += " (the window may have forgotten it)"
    if near:
        message += f"; did you mean {' or '.join(map(_quote.repr, near))}?"
    return UnknownNameError(message, name, near)


def nearest(name: str, names: Sequence[str]) -> tuple[str, ...]:
    """The names most like this one, letter case aside. A name that holds it whole is always near.

    >>> nearest("Reuter", ["reuters", "bbc", "www.reuters.com/world"])
    ('reuters', 'www.reuters.com/world')
    """
    folded = name.casefold()
    wanted = folded[-_HEAD:]
    pairs = {wanted[at : at + 2] for at in range(len(wanted))}

    def roughly(other: str) -> tuple[int, int, str]:
        text = other.casefold()
        return -sum(map(text.__contains__, pairs)), abs(len(text) - len(folded)), other

    scored = []
    for other in heapq.nsmallest(_COMPARED, names, key=roughly):
        likeness = SequenceMatcher(None, wanted, other.casefold()[-_HEAD:]).ratio()
        if likeness >= 0.6 or folded in other.casefold():
            scored.append((-likeness, other))
    return tuple(other for _, other in sorted(scored)[:_SUGGESTIONS])


def count(number: int, noun: str) -> str:
    """
    >>> count(1, "report"), count(1200, "report")
    ('1 report', '1,200 reports')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
