"""A table that keeps only its latest entries, and whose order outlasts a restart."""

from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """`known` holds each value behind the turn at which it was set. `changed` gathers keys set or dropped."""

    def __init__(self, most: int, known: dict[str, tuple[int, T]] | None = None) -> None:
        self.known = OrderedDict(sorted((known or {}).items(), key=lambda item: item[1][0]))
        self.changed: set[str] = set()
        self._most = most
        self._turn = max((turn for turn, _ in self.known.values()), default=0)

    def get(self, key: str) -> T | None:
        found = self.known.get(key)
        return None if found is None else found[1]

    def put(self, key: str, value: T) -> None:
        self._turn += 1
        self.known[key] = self._turn, value
        self.known.move_to_end(key)
        self.changed.add(key)
        if len(self.known) > self._most:
            self.changed.add(self.known.popitem(last=False)[0])
