"""A file while it is read."""

from collections.abc import Callable

from ...core._intake._rows import Origin
from ._options import Options
from ._source import ByteSource


class Input(Origin):
    """`number` is its place among the inputs that are read together."""

    options: Options  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(
        self, source: ByteSource, options: Options, tell: Callable[[str], None], number: int = 1
    ) -> None:
        super().__init__(source.name, options, tell, source.live)
        self.source, self.number = source, number
        self.sheet: str | None = None
        self.sheets: list[str] = []
