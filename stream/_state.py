"""The keyed state of a step or an observer."""

from collections.abc import Iterator, MutableMapping
from typing import Any


class State(MutableMapping[str, Any]):
    """A dictionary of JSON values, other than None, whose assignments and deletions reach the store.

    A value is encoded at the commit. One that is changed in place after that must be assigned again.
    """

    def __init__(self, committed: dict[str, Any] | None = None) -> None:
        self._values = committed or {}
        self.changes: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._values[key] = self.changes[key] = value

    def __delitem__(self, key: str) -> None:
        del self._values[key]
        self.changes[key] = None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
