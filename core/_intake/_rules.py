"""What a user can say about their records, whichever way these come in."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

from ._ids import tidy
from ._times import DATE_ORDERS, DECIMAL_MARKS, UNITS

CHOICES = {"decimal": DECIMAL_MARKS, "date_order": DATE_ORDERS, "time_unit": tuple(UNITS)}
WHOLE_LOG = "log"  # The group or place of every event in a log that names none.


def as_flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def as_keyword(option: str) -> str:
    return f"the option {option}"


class Role(NamedTuple):
    """A column of free text, for records that are no reports, such as posts.

    `usual` holds its further names between spaces, of which an earlier one wins, and `given` the column that
    the user has named. A table needs one role that `suffices`; the others may be absent. `from_list`
    makes text of a cell that is a list, which is otherwise a fault.
    """

    name: str
    usual: str = ""
    given: str | Sequence[str] | None = None
    suffices: bool = False
    from_list: Callable[[list[Any]], str] | None = None
    gathers: bool = False  # Its cell is a list of what all of a known export's fields for it hold.


class TableOptions(TypedDict, total=False):
    """The keywords of every Python call that takes a table. They mean what the flags of those names do."""

    marker: str | None
    node: str | Sequence[str] | None
    time: str | Sequence[str] | None
    no_time: bool
    decimal: str | None
    date_order: str | None
    time_unit: str | None
    ignore_case: bool
    only: Mapping[str, Any] | Sequence[str] | None
    keep_cleared: bool


@dataclass(frozen=True)
class Rules:
    """The user's options, and below them what the command that reads adds."""

    marker: str | None = None
    node: str | Sequence[str] | None = None  # Several columns are joined.
    time: str | Sequence[str] | None = None  # Two are a date and a time of day.
    no_time: bool = False
    no_header: bool = False
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    ignore_case: bool = False
    only: Mapping[str, Any] | Sequence[str] | None = None  # Values by column, or texts of `column=value`.
    keep_cleared: bool = False
    skip_bad: bool = False
    stamp: bool = False  # A report without a time will be given one.

    roles: tuple[Role, ...] = ()  # They stand in for the marker and the node.
    marker_word: str = "marker"  # What messages call the marker's column.
    marker_advice: str = ""  # What else to do where no column holds a marker.
    log_command: str = ""  # The start of the command to suggest for a log of alarms.
    constant_marker: str | None = None  # Stands in for the marker's column.
    is_log: bool = False  # The node is a kind of event, and the marker its place, which may be absent.
    in_seconds: tuple[str, ...] = ()  # The flags whose duration holds only for times in seconds.
    own_unit: bool = False  # A duration counts what the bare times count, so those must stay as they are.
    now: Callable[[], float] | None = None  # The caller's clock, for dates without a year.
    flag: Callable[[str], str] = as_flag  # How a message spells an option.

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            self._require(option, choices)
        for option in ("marker", "node", "time"):
            names = tuple(map(str, _several(getattr(self, option))))
            object.__setattr__(self, option, names if len(names) > 1 else next(iter(names), None))
        for option, most in (("marker", 1), ("time", 2)):
            if len(self.columns(option)) > most:
                raise ValueError(f"{self.flag(option)} takes at most {most} column{'s' * (most > 1)}")
        if "" in self.wanted:
            raise ValueError(f"{self.flag('only')} takes a column and a value, as in severity=critical")
        if self.no_time and self.time is not None:
            raise ValueError(f"give {self.flag('time')} or {self.flag('no_time')}, not both")

    def _require(self, option: str, choices: tuple[str, ...]) -> None:
        if (value := getattr(self, option)) not in (None, *choices):
            raise ValueError(f"{self.flag(option)} must be one of {', '.join(choices)}, not {value!r}")

    @cached_property
    def fields(self) -> list[str]:
        """The roles to be read, but for the time."""
        return [role.name for role in self.roles] or ["marker"] * (self.constant_marker is None) + ["node"]

    @cached_property
    def wanted(self) -> dict[str, frozenset[str]]:
        """The values of `only` by their column, as cells are compared with them."""
        if isinstance(self.only, Mapping):
            pairs = [(column, value) for column, some in self.only.items() for value in _several(some)]
        else:
            pairs = [text.split("=", 1) if "=" in text else ("", "") for text in _several(self.only)]
        return {str(c): frozenset(tidy(str(v)).casefold() for of, v in pairs if of == c) for c, _ in pairs}

    @cached_property
    def named(self) -> list[str]:
        """All the columns that the user has named."""
        return [*(name for role in (*self.fields, "time") for name in self.columns(role)), *self.wanted]

    @property
    def of_events(self) -> bool:
        """Whether the rows are a log's events, for a model of those or to be cut into incidents."""
        return self.is_log or self.marker_word == "group"

    def columns(self, role: str) -> Sequence[str]:
        """The columns that the user has named for a role."""
        given = (other.given for other in self.roles if other.name == role)
        return _several(next(given, getattr(self, role, None)))

    def given(self, role: str) -> str | None:
        return next(iter(self.columns(role)), None)

    def word(self, role: str) -> str:
        return self.marker_word if role == "marker" else role


def _several(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return () if value is None else (value,)
