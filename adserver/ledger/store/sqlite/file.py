"""Open, lock, create, upgrade and copy a SQLite store's file."""

import fcntl
import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import BinaryIO

from adserver.errors import StoreError
from adserver.ledger.store.base import FORMAT_VERSION

_APPLICATION_ID = int.from_bytes(b"AdSv")
_OLDEST_LIBRARY = 3, 24  # For ON CONFLICT (…) DO UPDATE.
_OWNER_ONLY = 0o600  # The file holds the key of all tokens and sessions.


def lock(path: Path) -> BinaryIO:
    """Keep other servers off the file until the result is closed or the process dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    holder = Path(f"{path.resolve()}.lock").open("ab")  # noqa: SIM115
    try:
        fcntl.flock(holder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder.close()
        raise StoreError(
            f"{path} is in use by another adserver process; several processes need Redis"
        ) from None
    return holder


def connect(path: Path, currency: str, timeout: float) -> sqlite3.Connection:
    """Open a store's file for durable writes, and create the store if the file is new."""
    check_library()
    if not path.exists():
        path.touch(_OWNER_ONLY)

    db = sqlite3.connect(path, timeout=timeout, isolation_level=None, cached_statements=512)
    try:
        empty = not db.execute("SELECT 1 FROM sqlite_master").fetchall()
        if not empty and db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise StoreError(f"{path} is a database of some other program")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if empty:
            _create(db, currency)
    except BaseException:
        db.close()
        raise
    return db


def _create(db: sqlite3.Connection, currency: str) -> None:
    """Create the tables in format 1. Upgrading them then keeps new and old stores the same."""
    schema = files(__package__).joinpath("schema.sql").read_text()
    db.executescript(
        f"BEGIN; PRAGMA application_id = {_APPLICATION_ID};PRAGMA user_version = 1; {schema}"
    )
    meta = {"currency": currency, "secret": secrets.token_bytes(32)}
    counters = dict.fromkeys(("folded", "published", "contracts_version"), 0)
    db.executemany("INSERT INTO meta VALUES (?, ?)", (meta | counters).items())
    db.execute("COMMIT")


def upgrade(db: sqlite3.Connection) -> None:
    """Bring a store up to the current format, one format at a time.

    Each step is one transaction, so an interrupted one leaves the format before it.
    """
    ((found,),) = db.execute("PRAGMA user_version").fetchall()
    for version in range(found + 1, FORMAT_VERSION + 1):
        step = files(__package__).joinpath(f"upgrade_to_{version}.sql").read_text()
        with db:
            db.executescript(f"BEGIN IMMEDIATE; {step} PRAGMA user_version = {version};")


def check_library() -> None:
    """Raise StoreError if this Python's SQLite is too old for the store's queries."""
    if sqlite3.sqlite_version_info < _OLDEST_LIBRARY:
        oldest = ".".join(map(str, _OLDEST_LIBRARY))
        raise StoreError(f"SQLite {oldest} is needed, and this Python has {sqlite3.sqlite_version}")


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """A write transaction, which commits at the end of the block or rolls back on an error."""
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield


def back_up(path: Path, target: Path) -> None:
    """Write a consistent copy of a store that may be in use."""
    if target.exists():
        raise StoreError(f"{target} exists already; choose a new name")

    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        partial.touch(_OWNER_ONLY)
        with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(partial)) as copy:
            source.execute("SELECT 1 FROM journal")  # Fails for what is not a store.
            source.backup(copy)
        partial.rename(target)
    except (sqlite3.Error, OSError) as error:
        with suppress(OSError):
            partial.unlink()
        raise StoreError(f"cannot back up {path} to {target}: {error}") from None
