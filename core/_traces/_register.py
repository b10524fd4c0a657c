"""Numbers for names. A number is reused once its name is released, so forgotten names cost nothing."""

from collections.abc import Iterable, Sequence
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
        ordered = np.sort(column)
        used = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
        wanted: list[Any] = [names[place] for place in used.tolist()]
        numbers: list[Any] = list(map(self.numbers.get, wanted))
        new: list[int] = []
        if None in numbers:
            for at, number in enumerate(numbers):
                if number is None:
                    numbers[at] = number = self.add(wanted[at])
                    new.append(number)
        table = np.empty(len(names), np.int32)
        table[used] = numbers
        return table[column], new

    def release(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if name := self.names[number]:
                del self.numbers[name]
                self.names[number] = ""
                self._free.append(number)
