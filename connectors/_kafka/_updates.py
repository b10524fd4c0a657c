"""The topic of updates: cutting one to fit its records, and knowing when retention needs another reset."""

import math
import time
from collections.abc import Iterator, Mapping

import msgspec

from ...core import Edge, Update
from ...stream._updates import encode_update

_RECORD_OVERHEAD = 80  # A record alone in its batch, as `retention.bytes` counts it.
_UNKNOWN_RETENTION_MS = 4 * 3600 * 1000


def split(update: Update, limit: int, reset: bool = False) -> Iterator[bytes]:
    """The update as records of at most `limit` bytes, unless a single edge is larger.

    Only the first has `reset`, and all but the last have `more`.

    >>> edges = Edge("a", "b", 2), Edge("a", "c", 1)
    >>> for part in split(Update(5, edges, (), (), None, 1), 140, reset=True):
    ...     print(part.decode()[8:].replace('"removed":[],"changed":[],"bits":null,', ""))
    ,"added":[{"source":"a","target":"b","gain":2}],"threshold":1,"reset":true,"more":true}
    ,"added":[{"source":"a","target":"c","gain":1}],"threshold":1}
    """
    whole = encode_update(update, reset=reset)
    if len(whole) <= limit:
        yield whole
        return

    def encode(lists: list[list[Edge]], reset: bool, more: bool) -> bytes:
        added, removed, changed = map(tuple, lists)
        part = msgspec.structs.replace(update, added=added, removed=removed, changed=changed)
        return encode_update(part, reset=reset, more=more)

    lists: list[list[Edge]] = [[], [], []]
    room = left = limit - len(encode(lists, True, True))
    for kind, edges in enumerate((update.added, update.removed, update.changed)):
        for edge in edges:
            size = len(msgspec.json.encode(edge)) + 1
            if size > left and left < room:
                yield encode(lists, reset, True)
                lists, left, reset = [[], [], []], room, False
            lists[kind].append(edge)
            left -= size
    yield encode(lists, reset, False)


class ResetSchedule:
    """Says when to write the whole network again, well before retention could take the last one."""

    def __init__(self, configs: Mapping[str, str]) -> None:
        self.follow(configs)
        self.restart(0)

    def follow(self, configs: Mapping[str, str]) -> None:
        """Take the topic's settings. A negative retention is unlimited."""
        milliseconds = int(configs.get("retention.ms", _UNKNOWN_RETENTION_MS))
        size = int(configs.get("retention.bytes", -1))
        self._seconds = max(milliseconds / 4000, 1.0) if milliseconds >= 0 else math.inf
        self._bytes = size / 4 if size >= 0 else math.inf

    def restart(self, offset: int) -> None:
        """A reset begins at this offset."""
        self._offset, self._since, self._written = offset, time.monotonic(), 0

    def count(self, record: bytes) -> None:
        """A record of an update other than a reset was written."""
        self._written += len(record) + _RECORD_OVERHEAD

    def due(self, earliest_offset: int) -> bool:
        aged = time.monotonic() - self._since >= self._seconds
        return aged or self._written > self._bytes or earliest_offset > self._offset
