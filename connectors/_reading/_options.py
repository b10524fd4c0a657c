"""What a user can say about their files, where the content leaves it open."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass

from ...core._intake._times import DATE_ORDERS, DECIMAL_MARKS, UNITS

INPUT_FORMATS = ("csv", "tsv", "jsonl", "json", "parquet", "xlsx", "snap", "traces")
CHOICES = {
    "input_format": INPUT_FORMATS,
    "decimal": DECIMAL_MARKS,
    "date_order": DATE_ORDERS,
    "time_unit": tuple(UNITS),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def as_flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """The reader's flags, and below them what the command that reads adds."""

    input_format: str | None = None
    marker: str | None = None
    node: str | None = None
    time: str | None = None
    no_time: bool = False
    no_header: bool = False
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    sheet: str | None = None
    ignore_case: bool = False
    skip_bad: bool = False

    marker_word: str = "marker"  # What messages call the marker's column.
    marker_advice: str = ""  # What else to do where no column holds a marker.
    encoding_advice: str = ""  # Stands in for naming the option, where there is none.
    constant_marker: str | None = None  # Stands in for the marker's column.
    in_seconds: tuple[str, ...] = ()  # The flags whose duration holds only for times in seconds.
    flag: Callable[[str], str] = as_flag  # How a message spells an option.

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if (value := getattr(self, option)) not in (None, *choices):
                raise ValueError(f"{self.flag(option)} must be one of {', '.join(choices)}, not {value!r}")
        for option in ("marker", "node", "time"):
            if isinstance(number := getattr(self, option), int):
                object.__setattr__(self, option, str(number))
        if self.no_time and self.time is not None:
            raise ValueError(f"give {self.flag('time')} or {self.flag('no_time')}, not both")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise ValueError(f"{self.flag('delimiter')} must be one character, or tab or space")
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise ValueError(f"{self.flag('encoding')}: {self.encoding!r} is no known encoding") from None
