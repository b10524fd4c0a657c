"""What a user can say about their records, whichever way these come in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypedDict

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
    the user has named. A table needs one role that `suffices`; the others may be absent.
    """

    name: str
    usual: str = ""
    given: str | None = None
    suffices: bool = False


class TableOptions(TypedDict, total=False):
    """The keywords of every Python call that takes a table. They mean what the flags of those names do."""

    marker: str | None
    node: str | None
    time: str | None
    no_time: bool
    decimal: str | None
    date_order: str | None
    time_unit: str | None
    ignore_case: bool


@dataclass(frozen=True)
class Rules:
    """The user's options, and below them what the command that reads adds."""

    marker: str | None = None
    node: str | None = None
    time: str | None = None
    no_time: bool = False
    no_header: bool = False
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    ignore_case: bool = False
    skip_bad: bool = False
    stamp: bool = False  # A report without a time will be given one.

    roles: tuple[Role, ...] = ()  # They stand in for the marker and the node.
    marker_word: str = "marker"  # What messages call the marker's column.
    marker_advice: str = ""  # What else to do where no column holds a marker.
    log_command: str = ""  # The start of the command to suggest for a log of alarms.
    constant_marker: str | None = None  # Stands in for the marker's column.
    is_log: bool = False  # The node is a kind of event, and the marker its place, which may be absent.
    in_seconds: tuple[str, ...] = ()  # The flags whose duration holds only for times in seconds.
    flag: Callable[[str], str] = as_flag  # How a message spells an option.

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            self._require(option, choices)
        for option in ("marker", "node", "time"):
            if isinstance(number := getattr(self, option), int):
                object.__setattr__(self, option, str(number))
        if self.no_time and self.time is not None:
            raise ValueError(f"give {self.flag('time')} or {self.flag('no_time')}, not both")

    def _require(self, option: str, choices: tuple[str, ...]) -> None:
        if (value := getattr(self, option)) not in (None, *choices):
            raise ValueError(f"{self.flag(option)} must be one of {', '.join(choices)}, not {value!r}")

    @cached_property
    def fields(self) -> list[str]:
        """The roles to be read, but for the time."""
        return [role.name for role in self.roles] or ["marker"] * (self.constant_marker is None) + ["node"]

    def given(self, role: str) -> str | None:
        """The column that the user has named for a role."""
        return next((other.given for other in self.roles if other.name == role), getattr(self, role, None))

    def word(self, role: str) -> str:
        return self.marker_word if role == "marker" else role
