"""Copying a store while its service writes to it."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from ._format import FILE, Head, StoreError, read_store, reading
from ._writer import sync_folders


def back_up(folder: Path, target: Path) -> Head:
    """Make `target`, which is new or empty, a state folder like `folder` at one moment.

    The copy is made and checked under another name, so that a failure or a crash leaves no half of a store.
    """
    existing = target.exists()
    if existing and (not target.is_dir() or any(path.name != "lost+found" for path in target.iterdir())):
        raise StoreError(f"{target} is in use, and has been left as it is; name a new or an empty folder")
    with reading(folder):  # A wrong --state is named before anything is made.
        target.absolute().parent.mkdir(parents=True, exist_ok=True)
    # A folder that exists may be a mount point, which can be neither replaced nor entered by a rename.
    draft = Path(tempfile.mkdtemp(".unfinished", "backup-", target if existing else target.absolute().parent))
    try:
        _copy(folder, draft / FILE, target)
        try:
            head = read_store(draft, at_rest=True).head
        except StoreError as error:
            read_store(folder)  # If the damage is the store's own, this says so.
            raise StoreError(f"the copy failed its check, and has been deleted: {error}") from None
        if existing:
            (draft / FILE).rename(target / FILE)
        else:
            draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    sync_folders(target / FILE)
    return head


def _copy(folder: Path, path: Path, target: Path) -> None:
    """SQLite starts a copy over at each commit of another connection, unless a read transaction is open."""
    with reading(folder) as database:
        try:
            with closing(sqlite3.connect(path.absolute())) as copy:
                copy.execute("PRAGMA synchronous = FULL")
                database.backup(copy)
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot copy the store to {target}: {error}") from None
