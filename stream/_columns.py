"""A run of reports as one value in the store.

The layout, little-endian: the number of reports and the length of the names as two 64-bit integers; the
names as JSON, `[[marker, …], [node, …]]`; each report's time as a 64-bit float; then each report's marker,
and each report's node, as 32-bit places in those lists.
"""

import struct
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..core._batch import Batch

_HEAD = struct.Struct("<QQ")
_NAMES = msgspec.json.Decoder(tuple[list[str], list[str]])


def pack(batch: Batch) -> bytes:
    """The reports, which have times, with only the names that they use."""
    markers, marker = _used(batch.markers, batch.marker)
    nodes, node = _used(batch.nodes, batch.node)
    names = msgspec.json.encode((markers, nodes))
    columns = np.asarray(batch.time, "<f8"), np.asarray(marker, "<i4"), np.asarray(node, "<i4")
    return b"".join((_HEAD.pack(len(batch), len(names)), names, *(column.tobytes() for column in columns)))


def unpack(data: bytes) -> Batch:
    count, size = _HEAD.unpack_from(data)
    start = _HEAD.size + size
    markers, nodes = _NAMES.decode(memoryview(data)[_HEAD.size : start])
    time = np.frombuffer(data, "<f8", count, start).astype(np.float64)
    codes = np.frombuffer(data, "<i4", 2 * count, start + 8 * count).astype(np.int32)
    return Batch(markers, nodes, codes[:count], codes[count:], time)


def _used(names: Sequence[str], codes: NDArray[np.int32]) -> tuple[list[str], NDArray[np.int32]]:
    if 8 * len(codes) < len(names):  # Sorting the few codes is cheaper than a pass over the names.
        chosen, places = np.unique(codes, return_inverse=True)
        return [names[int(code)] for code in chosen], places.astype(np.int32)
    used = np.zeros(len(names), np.bool_)
    used[codes] = True
    if used.all():
        return list(names), codes
    places = np.cumsum(used, dtype=np.int32) - np.int32(1)
    return [names[code] for code in np.flatnonzero(used).tolist()], places[codes]
