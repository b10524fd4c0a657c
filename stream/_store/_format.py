"""The store's format, and reading a store without changing it. docs/operations.md describes the tables."""

import errno
import os
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...core._models import MODELS
from ...core._reports import Batch
from ...core._settings import Settings

FILE = "store.sqlite"
VERSION = 2
APPLICATION_ID = int.from_bytes(b"ncov")
TABLES = """
CREATE TABLE head (value BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE reports (seq INTEGER PRIMARY KEY, value BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE forgotten (seq INTEGER PRIMARY KEY, value BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE state (
    owner TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, crc INTEGER NOT NULL,
    PRIMARY KEY (owner, key)
) WITHOUT ROWID;
"""
# What makes a store of format 1 one of format 2. A topology is too large for the head of every commit.
TO_FORMAT_2 = (
    "CREATE TABLE IF NOT EXISTS topology (value BLOB NOT NULL, crc INTEGER NOT NULL)",
    "PRAGMA user_version = 2",
)

_FORGOTTEN = msgspec.json.Decoder(list[tuple[str, int]])
_TOPOLOGY = msgspec.json.Decoder(tuple[tuple[str, str], ...] | None)


class StoreError(ValueError):
    """A state folder that cannot be used, and has been left as it was."""


class Head(msgspec.Struct, frozen=True):
    """What holds for the whole store.

    All that the window forgot up to the report numbered `applied` is recorded. `stored` counts the reports
    in the table, the forgotten and the repeated ones too.
    """

    settings: Settings
    seq: int = 0
    applied: int = 0
    stored: int = 0
    timed: bool | None = None


@dataclass(frozen=True)
class Contents:
    """A store at one moment. Each run comes with the number of its last report."""

    head: Head
    runs: list[tuple[int, Batch]]
    forgotten: dict[str, int]
    states: dict[str, dict[str, Any]]


def encode_head(head: Head) -> bytes:
    """Without the topology, which has a table of its own, and the known edges, which are a state."""
    if head.settings.topology is not None or head.settings.known is not None:
        head = msgspec.structs.replace(head, settings=replace(head.settings, topology=None, known=None))
    return msgspec.json.encode(head)


def sealed(value: bytes) -> tuple[bytes, int]:
    """The columns `value` and `crc`. SQLite itself notices no damage inside a value."""
    return value, zlib.crc32(value)


def unsealed(value: bytes, crc: int) -> bytes:
    if not isinstance(value, bytes) or zlib.crc32(value) != crc:
        raise ValueError("a checksum is wrong")
    return value


def read_store(folder: Path, at_rest: bool = False) -> Contents:
    """Read and check all of a store. A service may be writing it, unless it is known to be `at_rest`."""
    with reading(folder, at_rest) as database:
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise ValueError(verdict.splitlines()[-1])
        head = _head(database, folder / FILE)
        runs = read_runs(database, 0)
        if sum(len(run) for _, run in runs) != head.stored or (runs and runs[-1][0] > head.seq):
            raise ValueError("its reports are not those that it counted")
        forgotten: dict[str, int] = {}
        for row in database.execute("SELECT value, crc FROM forgotten ORDER BY seq"):
            forgotten.update(_FORGOTTEN.decode(unsealed(*row)))
        owners = database.execute("SELECT DISTINCT owner FROM state").fetchall()
        return Contents(head, runs, forgotten, {owner: _state(database, owner) for (owner,) in owners})


def read_state(folder: Path, owner: str) -> dict[str, Any]:
    """What one source, step or observer has committed."""
    with reading(folder) as database:
        return _state(database, owner)


def read_runs(database: sqlite3.Connection, after: int) -> list[tuple[int, Batch]]:
    rows = database.execute("SELECT seq, value, crc FROM reports WHERE seq > ? ORDER BY seq", (after,))
    return [(seq, unpack(unsealed(value, crc))) for seq, value, crc in rows]


def _head(database: sqlite3.Connection, path: Path) -> Head:
    (row,) = database.execute("SELECT value, crc FROM head")
    head = msgspec.json.decode(unsealed(*row), type=Head)
    if head.settings.model not in MODELS:
        raise StoreError(
            f"{path} is for the model {head.settings.model!r}, which this netcover lacks; "
            "it has been left as it is, so upgrade netcover"
        )
    if not MODELS[head.settings.model].repeats:
        return head
    (row,) = database.execute("SELECT value, crc FROM topology")
    settings = replace(head.settings, topology=_TOPOLOGY.decode(unsealed(*row)))
    return msgspec.structs.replace(head, settings=settings)


def _state(database: sqlite3.Connection, owner: str) -> dict[str, Any]:
    rows = database.execute("SELECT key, value, crc FROM state WHERE owner = ?", (owner,))
    return {key: msgspec.json.decode(unsealed(value, crc)) for key, value, crc in rows}


@contextmanager
def reading(folder: Path, at_rest: bool = False) -> Iterator[sqlite3.Connection]:
    """One read transaction on a connection that cannot write, not even to fold the log into the file."""
    path = folder / FILE
    if not path.is_file():
        raise StoreError(f"{folder} holds no store; it should be the --state folder of a service")
    if not os.access(path, os.R_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    # SQLite makes side files unless it is told that nobody writes, and in a read-only backup it cannot.
    frozen = (at_rest or not os.access(folder, os.W_OK)) and not path.with_name(f"{FILE}-wal").exists()
    # Not `as_uri`, which makes a host of a Windows share's server, and SQLite takes no host.
    address = f"file:{quote(os.fsencode(path.absolute()), safe='')}?{'immutable=1' if frozen else 'mode=ro'}"
    try:
        if not path.stat().st_size:  # SQLite would take it for a new store, and delete the log beside it.
            raise ValueError("it is empty")
        with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as database:
            database.execute("BEGIN")
            _check_version(database, path)
            yield database
    except StoreError:
        raise
    except (sqlite3.Error, ValueError, msgspec.MsgspecError, struct.error) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_NOT_DAMAGE):
            raise OSError(f"cannot read {path}: {error}") from None
        raise StoreError(
            f"{path} is damaged ({error}) and has been left as it is; restore a backup, or use another folder"
        ) from None


_NOT_DAMAGE = ("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY")


def _check_version(database: sqlite3.Connection, path: Path) -> None:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != APPLICATION_ID or version < 1:
        raise StoreError(f"{path} is not a netcover store, and has been left as it is")
    if version > VERSION:
        raise StoreError(
            f"{path} has format {version}, and this netcover reads formats up to {VERSION}; "
            "it has been left as it is, so upgrade netcover"
        )


_HEAD = struct.Struct("<QQ")
_NAMES = msgspec.json.Decoder(tuple[list[str], list[str]])


def pack(batch: Batch) -> bytes:
    """A run of reports, which have times, as one value with only the names that they use.

    The layout, little-endian: the number of reports and the length of the names as two 64-bit integers; the
    names as JSON, `[[marker, …], [node, …]]`; each report's time as a 64-bit float; then each report's
    marker, and each report's node, as 32-bit places in those lists.
    """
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
