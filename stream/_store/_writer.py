"""Writing the store: one writer for each folder, and one transaction for each batch."""

import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...core._models import MODELS
from ...core._reports import Batch, join
from ...core._settings import Settings
from .._contracts import Unavailable
from ._format import (
    APPLICATION_ID,
    FILE,
    TABLES,
    TO_FORMAT_2,
    Contents,
    Head,
    StoreError,
    encode_head,
    pack,
    read_runs,
    read_store,
    sealed,
)

# (owner, key) -> the value as JSON, or None to delete it.
Changes = Mapping[tuple[str, str], bytes | None]

# A start pays for each row, so shorter runs are joined once there are this many, or a long one follows.
SHORT_RUN = 128
# Rows stay far below SQLite's limit of 1 GB, even if every name is as long as it may be.
LONGEST_RUN = 16384
# Dead reports that are tolerated, beyond one for each kept report, before the table is rewritten.
SLACK = 20_000

_LOCK = "lock"


class Store:
    """The one writer of a state folder. Any one thread at a time may use it.

    A write that fails raises `Unavailable` and leaves the store as it was.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._resources = ExitStack()
        self._short_runs = 0
        self._short_after = 0

    def open(self, settings: Settings) -> Contents:
        """Lock the folder, make a store with these settings if it has none, and check all that is there."""
        if self.folder.exists() and not self.folder.is_dir():
            raise StoreError(f"{self.folder} is a file, and the state needs a folder")
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = self.folder / FILE
        # SQLite would open them read-only without a word, and then hold no lock.
        for needed in (self.folder, self.folder / _LOCK, *self.folder.glob(f"{FILE}*")):
            if not os.access(needed, os.R_OK | os.W_OK) and os.path.exists(needed):
                raise StoreError(f"{needed} must be readable and writable for the user of the service")
        try:
            with ExitStack() as resources:
                resources.enter_context(_locked(self.folder))
                if not path.exists():
                    _create(path, Head(settings))
                contents = read_store(self.folder, at_rest=True)
                self._database = resources.enter_context(closing(_connect(path)))
                self._database.execute("PRAGMA synchronous = FULL")
                self._database.execute("PRAGMA fullfsync = ON")
                self._database.execute(f"PRAGMA journal_size_limit = {8 << 20}")
                self._resources = resources.pop_all()
        except sqlite3.Error as error:
            raise OSError(f"cannot write in {self.folder}: {error}") from None
        self.head = contents.head
        self._short_after = self.head.seq
        return contents

    def close(self) -> None:
        self._resources.close()

    def commit(
        self, batch: Batch, timed: bool | None, changes: Changes, forgotten: Sequence[tuple[str, int]]
    ) -> None:
        """Add reports and change states. The engine has taken all earlier reports, and `forgotten` is what
        its window has forgotten since the last commit.
        """
        old = self.head
        head = Head(old.settings, old.seq + len(batch), old.seq, old.stored + len(batch), timed)
        short = 0 < len(batch) < SHORT_RUN
        joining = len(batch) > 0 and self._short_runs >= (SHORT_RUN if short else 2)
        with self._transaction(head) as database:
            if joining:
                joined = join([run for _, run in read_runs(database, self._short_after)])
                database.execute("DELETE FROM reports WHERE seq > ?", (self._short_after,))
                self._insert(joined, old.seq)
            self._insert(batch, head.seq)
            if forgotten:
                value = sealed(msgspec.json.encode(forgotten))
                database.execute("INSERT INTO forgotten VALUES (?, ?, ?)", (head.applied, *value))
            self._change(changes)
        if joining:
            self._short_runs, self._short_after = 0, old.seq
        if short:
            self._short_runs += 1
        elif len(batch):
            self._short_runs, self._short_after = 0, head.seq

    def amend(self, settings: Settings, changes: Changes) -> None:
        """Change states, and settings that have no bearing on which reports are kept."""
        with self._transaction(replace(self.head, settings=settings)):
            self._change(changes)

    def probe(self) -> None:
        """Write a mebibyte and delete it again. A commit with nothing in it would succeed on a full disk."""
        for value in (msgspec.json.encode(" " * (1 << 20)), None):
            with self._transaction(self.head):
                self._change({("", "probe"): value})

    def is_wasteful(self, kept: int) -> bool:
        """Whether a `rewrite` is due. It then costs no more than the commits since the last one did."""
        return self.head.stored > 2 * kept + SLACK

    def rewrite(self, kept: Batch, settings: Settings) -> None:
        """Replace all reports by those that are kept now, numbered from 1, and free the space of the rest."""
        head = replace(self.head, settings=settings, applied=self.head.seq, stored=len(kept))
        with self._transaction(head) as database:
            database.execute("DELETE FROM reports")
            database.execute("DELETE FROM forgotten")
            self._insert(kept, len(kept))
            _save_topology(database, settings)
        self._short_runs, self._short_after = 0, head.seq

    def _change(self, changes: Changes) -> None:
        for key, value in changes.items():
            if value is None:
                self._database.execute("DELETE FROM state WHERE owner = ? AND key = ?", key)
            else:
                self._database.execute("REPLACE INTO state VALUES (?, ?, ?, ?)", (*key, *sealed(value)))

    def _insert(self, batch: Batch, last: int) -> None:
        for start in range(0, len(batch), LONGEST_RUN):
            run = batch.rows(slice(start, start + LONGEST_RUN))
            seq = last - len(batch) + start + len(run)
            self._database.execute("INSERT INTO reports VALUES (?, ?, ?)", (seq, *sealed(pack(run))))

    @contextmanager
    def _transaction(self, head: Head) -> Iterator[sqlite3.Connection]:
        database = self._database
        try:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("UPDATE head SET value = ?, crc = ?", sealed(encode_head(head)))
            database.execute("COMMIT")
        except sqlite3.OperationalError as error:
            with suppress(sqlite3.Error):
                database.rollback()
                # With the log folded into the file, the next commit can use the log's space again.
                database.execute("PRAGMA wal_checkpoint(PASSIVE)")
            raise Unavailable(f"cannot write to the store: {error}") from None
        except BaseException:
            database.rollback()
            raise
        self.head = head


def size_of(folder: Path) -> int:
    """The bytes of a store and its log."""
    size = 0
    for name in (FILE, f"{FILE}-wal"):
        with suppress(FileNotFoundError):
            size += (folder / name).stat().st_size
    return size


def _save_topology(database: sqlite3.Connection, settings: Settings) -> None:
    """Only a store of events gets format 2, which keeps out the releases that would drop its repeats."""
    if MODELS[settings.model].repeats:
        for statement in (*TO_FORMAT_2, "DELETE FROM topology"):
            database.execute(statement)
        database.execute("INSERT INTO topology VALUES (?, ?)", sealed(msgspec.json.encode(settings.topology)))


def _connect(path: Path, patience: float = 2.0) -> sqlite3.Connection:
    return sqlite3.connect(path.absolute(), timeout=patience, isolation_level=None, check_same_thread=False)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """SQLite's own lock on an empty file: it works on every system, and ends with the process."""
    with closing(_connect(folder / _LOCK, patience=0.2)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StoreError(f"another service is using the state folder {folder}") from None
        yield


def _create(path: Path, head: Head) -> None:
    """Under another name first, so that a crash leaves a whole store or none."""
    log = path.with_name(f"{FILE}-wal")
    if log.exists() and log.stat().st_size:
        raise StoreError(f"{path} is missing, but its log {log.name} is there; restore it, or delete the log")
    draft = path.with_name(f"{FILE}.new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with closing(_connect(draft)) as database:
        database.executescript(
            f"PRAGMA auto_vacuum = FULL; BEGIN; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = 1; {TABLES}"
        )
        database.execute("INSERT INTO head VALUES (?, ?)", sealed(encode_head(head)))
        _save_topology(database, head.settings)
        database.execute("COMMIT")
        database.execute("PRAGMA journal_mode = WAL")
    draft.replace(path)
    sync_folders(path)


def sync_folders(path: Path) -> None:
    """Make a new store's name, and its folder's, survive a loss of power."""
    if os.name == "posix":
        for folder in (path.parent, path.absolute().parent.parent):
            with suppress(OSError):  # Some file systems cannot sync a folder, and a parent may be closed.
                descriptor = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
