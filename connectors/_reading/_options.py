"""What a user can say about their files, where the content leaves it open."""

import codecs
import time
from collections.abc import Callable
from dataclasses import dataclass

from ...core._intake._rules import Rules

INPUT_FORMATS = ("csv", "tsv", "jsonl", "json", "parquet", "xlsx", "snap", "cascades", "traces")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


@dataclass(frozen=True)
class Options(Rules):
    """The rules of the intake, and what only files need."""

    input_format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    now: Callable[[], float] | None = time.time
    clock: float | None = None  # The latest time of the reports that these will join.
    encoding_advice: str = ""  # Stands in for naming the option, where there is none.

    def __post_init__(self) -> None:
        self._require("input_format", INPUT_FORMATS)
        super().__post_init__()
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
