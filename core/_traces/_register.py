"""Numbers for names. A number is reused once its name is released, so forgotten names cost nothing."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Register:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.names: list[str] = []  # A released number has the empty name.
        self._free: list[int] = []

    def add(self, name: str) -> int:
        """Number a name that has no number."""
        if self._free:
            number = self._free.pop()
            self.names[number] = name
        else:
            number = len(self.names)
            self.names.append(name)
        self.numbers[name] = number
        return number

    def translate(
        self, names: Sequence[str], column: NDArray[np.int32]
    ) -> tuple[NDArray[np.int32], list[int]]:
        """A column of places in `names` as our numbers, and those of the numbers that are new."""
        used = np.flatnonzero(np.bincount(column)) if len(names) <= 8 * len(column) else np.unique(column)
        wanted: Any = names if len(used) == len(names) else [names[place] for place in used.tolist()]
        table = np.empty(len(names), np.int32)
        table[used] = numbers = np.fromiter(map(self.numbers.get, wanted, repeat(-1)), np.int32, len(used))
        unknown = used[numbers < 0]
        table[unknown] = new = self._add_all([names[int(place)] for place in unknown.tolist()])
        return table[column], new

    def _add_all(self, names: list[str]) -> list[int]:
        numbers = [self.add(name) for name in names[: len(self._free)]]
        rest = names[len(numbers) :]
        fresh = range(len(self.names), len(self.names) + len(rest))
        self.names += rest
        self.numbers.update(zip(rest, fresh, strict=True))
        return [*numbers, *fresh]

    def release(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if name := self.names[number]:
                del self.numbers[name]
                self.names[number] = ""
                self._free.append(number)
