"""The `Store` interface on SQLite.

A commit appends one journal row. The rows' changes are folded into the tables of sums now and
then, so a restart reads the sums and a short tail however long the history is.
"""

import os
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO, Concatenate, ParamSpec, TypeVar

import msgspec

from adserver.config.schema import StoreConfig
from adserver.core.changes import Changes
from adserver.core.claims import Claim, first_refused
from adserver.errors import StoreError
from adserver.ledger.store import base
from adserver.ledger.store.base import CommitOutcomes, Entry, EventBatch, Receipt, Snapshot, Store
from adserver.ledger.store.sqlite import documents, file, meters, outbox, sums
from adserver.ledger.store.sqlite.file import transaction
from adserver.ledger.store.sqlite.meters import Meters
from adserver.ledger.store.sqlite.worker_thread import RequestBatcher, WorkerThread

P = ParamSpec("P")
T = TypeVar("T")

# Commits wait for a fold, whose length follows its sums. A start waits for the events since one.
_EVENTS_BETWEEN_FOLDS = 40_000
_SUMS_IN_A_FOLD = 4000
_ROWS_PER_PRUNE = 500
_CATCH_UP_SPEED = 10  # After the clock jumps, pruning time runs this many times as fast.


def _in_thread(
    method: Callable[Concatenate["SqliteStore", P], T],
) -> Callable[Concatenate["SqliteStore", P], Coroutine[Any, Any, T]]:
    """Run a method on the one thread that owns the connection."""

    @wraps(method)
    async def call(store: "SqliteStore", /, *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return await store.thread.run(lambda: method(store, *args, **kwargs))
        except (sqlite3.Error, OSError, OverflowError) as error:
            raise StoreError(f"{store.name}: {error}") from error

    return call


class SqliteStore(Store):
    """A store in one SQLite file, which one process locks and one thread works on."""

    shared = False

    def __init__(self, config: StoreConfig, currency: str) -> None:
        assert config.sqlite_path
        super().__init__(config, currency, config.sqlite_path)
        self.thread = WorkerThread("adserver-sqlite")
        self._reading_members = RequestBatcher(self._members)
        self._lock: BinaryIO | None = None
        self._connection: sqlite3.Connection | None = None
        self._stored = 0  # The position of the last commit that returned.
        self._last_outcomes: CommitOutcomes = []
        self._meters_pruned_at: tuple[float, float] | None = None

    @property
    def _db(self) -> sqlite3.Connection:
        if self._connection is None:
            raise StoreError(f"{self.name} is not open")
        return self._connection

    @_in_thread
    def load(self) -> Snapshot:
        path = Path(self.name)
        self._lock = self._lock or file.lock(path)
        self._disconnect()
        reopening = bool(self.secret)
        if reopening and not path.exists():
            raise self.data_lost()

        self._connection = file.connect(path, self.currency, self.config.timeout_ms / 1000)
        self.check_identity(
            self._one("PRAGMA user_version"), self._meta("currency"), self._meta("secret")
        )
        file.upgrade(self._db)
        self._file = path.stat()
        self._versions: dict[str, int] = dict(self._db.execute("SELECT * FROM versions"))

        self._position: int = self._meta("folded")
        self._unfolded = Changes()
        tail = "SELECT position, changes FROM journal WHERE position > ? ORDER BY position"
        for position, changes in self._db.execute(tail, [self._position]).fetchall():
            self._position = position
            self._unfolded.merge(msgspec.msgpack.decode(changes, type=Changes))
        if self._position < self._stored:
            raise self.data_lost("its latest bookings")

        self._fold()  # This also proves that the file can be written.
        if not reopening:  # Whoever held the leases has gone.
            self._db.execute("UPDATE outbox SET due = 0 WHERE due > 0")

        totals = {name: int(amount) for name, amount in self._db.execute("SELECT * FROM totals")}
        last_outcomes = self._last_outcomes if reopening and self._position > self._stored else None
        self._stored = self._position
        return Snapshot(sums.bookings(self._db), totals, last_outcomes)

    async def close(self) -> None:
        await self._release()
        self.thread.stop()

    @_in_thread
    def commit(self, entries: Sequence[Entry], now: float) -> Receipt:
        # SQLite would carry on writing to a file that has been removed or replaced.
        if not os.path.samestat(self._file, os.stat(self.name)):  # noqa: PTH116
            raise self.data_lost()
        if self._is_time_to_fold():
            self._fold()

        outcomes: CommitOutcomes = []
        self._last_outcomes = outcomes
        if len(entries) == 1 and _needs_only_the_journal(entries[0]):
            outcomes.append(None)
            self._append(entries[0], now)  # One statement needs no transaction around it.
        elif entries:
            with transaction(self._db):
                self._store_all(entries, outcomes, now)
        self._stored = self._position
        return Receipt(outcomes, self._versions)

    @_in_thread
    def meters(self, names: Sequence[str], now: float) -> list[int]:
        found = Meters(self._db, names, now)
        return [found.read(name) for name in names]

    async def members(self, family: str, now: float, at_least: int = 1) -> dict[str, int]:
        families = await self._reading_members.ask((family, now, at_least))
        return families[family]

    @_in_thread
    def _members(self, wanted: list[tuple[str, float, int]]) -> dict[str, dict[str, int]]:
        return meters.members(self._db, wanted)

    @_in_thread
    def export(self, now: float) -> tuple[list[Claim], dict[str, str], list[str]]:
        """What `transfer` needs beyond the interface: meters, outbox items and documents' kinds.

        The live meters come as claims that would start the same ones in another store.
        """
        live = self._db.execute("SELECT key, expires, count FROM meters WHERE expires > ?", [now])
        return (
            [Claim(key, expires, amount=count) for key, expires, count in live],
            dict(self._db.execute("SELECT id, body FROM outbox")),
            [kind for (kind,) in self._db.execute("SELECT DISTINCT kind FROM documents")],
        )

    @_in_thread
    def documents(self, kind: str) -> tuple[int, dict[str, bytes]]:
        return self._versions.get(kind, 0), documents.of_kind(self._db, kind)

    @_in_thread
    def document(self, kind: str, document_id: str) -> bytes | None:
        query = "SELECT body FROM documents WHERE kind = ? AND id = ?"
        body: bytes | None = self._one(query, kind, document_id)
        return body

    @_in_thread
    def put_documents(
        self, kind: str, by_id: Mapping[str, bytes | None], version: int | None = None
    ) -> bool:
        current = self._versions.get(kind, 0)
        if version not in (None, current):
            return False
        documents.put(self._db, kind, by_id, current + 1)
        self._versions = self._versions | {kind: current + 1}
        return True

    @_in_thread
    def lease_outbox(self, count: int) -> dict[str, str]:
        return outbox.lease(self._db, count)

    @_in_thread
    def postpone_outbox(self, outbox_items: Mapping[str, tuple[float, str | None]]) -> None:
        outbox.postpone(self._db, outbox_items)

    @_in_thread
    def periods(self, first: str, last: str) -> list[str]:
        recent = (period for period in self._unfolded.rollups if first <= period <= last)
        return sorted({*sums.periods(self._db, first, last), *recent})

    async def pages(self, period: str) -> AsyncIterator[dict[str, int]]:
        after: str | None = ""
        while after is not None:
            page, after = await self._page(period, after)
            yield page

    @_in_thread
    def _page(self, period: str, after: str) -> tuple[dict[str, int], str | None]:
        """The sums of the names after this one, and the last of those names if more may follow."""
        page = sums.page(self._db, period, after, base.SUMS_AT_ONCE)
        last = max(page) if len(page) == base.SUMS_AT_ONCE else None
        for name, amount in self._unfolded.rollups.get(period, {}).items():
            if name > after and (last is None or name <= last):
                page[name] = page.get(name, 0) + amount
        return page, last

    @_in_thread
    def amounts(self, periods: Sequence[str], names: Sequence[str]) -> list[list[int]]:
        folded = sums.named(self._db, periods, names)
        found = []
        for period in periods:
            recent = self._unfolded.rollups.get(period, {})
            found.append([folded.get(f"{period} {n}", 0) + recent.get(n, 0) for n in names])
        return found

    @_in_thread
    def events(self, after: int, batches: int) -> list[EventBatch]:
        query = "SELECT position, time, events FROM journal WHERE position > ? ORDER BY 1 LIMIT ?"
        rows = self._db.execute(query, (after, batches))
        return [EventBatch(position, time, lines.splitlines()) for position, time, lines in rows]

    @_in_thread
    def lead_publishing(self) -> int | None:
        return int(self._meta("published"))

    @_in_thread
    def mark_published(self, position: int) -> None:
        self._set_meta("published", position)

    @_in_thread
    def backlog(self) -> int:
        return self._position - int(self._meta("published"))

    @_in_thread
    def prune(self, now: float, *, keep_unpublished: bool) -> bool:
        published = self._meta("published")
        oldest = self._db.execute(
            "SELECT position, time FROM journal WHERE position <= ? ORDER BY 1 LIMIT ?",
            (published if keep_unpublished else self._position, _ROWS_PER_PRUNE),
        )

        cutoff = now - self.config.retention_days * 86_400
        old = [position for position, time in oldest if time <= cutoff]
        if old and old[-1] > self._folded:
            self._fold()

        with transaction(self._db):
            if old:
                self._db.execute("DELETE FROM journal WHERE position <= ?", [old[-1]])
                self._set_meta("published", max(published, old[-1]))
            expired = meters.prune(self._db, self._pruning_time(now), _ROWS_PER_PRUNE)
        return _ROWS_PER_PRUNE in (len(old), expired)

    @_in_thread
    def _release(self) -> None:
        self._disconnect()
        if self._lock:
            self._lock.close()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _append(self, entry: Entry, now: float) -> None:
        """Write an entry as a row of the journal, and keep its changes for the next fold."""
        position = self._position + len(entry.events)
        row = position, now, msgspec.msgpack.encode(entry.changes), b"\n".join(entry.events)
        self._db.execute("INSERT INTO journal VALUES (?, ?, ?, ?)", row)
        self._position = position
        self._unfolded.merge(entry.changes)

    def _store_all(self, entries: Sequence[Entry], outcomes: CommitOutcomes, now: float) -> None:
        """Check each entry in order, append its outcome, and write the accepted ones as one."""
        merged = Entry(Changes())
        claims = [claim for entry in entries for claim in entry.claims]
        names = (name for claim in claims for name in (claim.key, claim.limiting_meter))
        claimed = Meters(self._db, names, now)
        folded = sums.totals(self._db, {claim.total for claim in claims if claim.total})

        def total(name: str) -> int:
            recent = self._unfolded.totals.get(name, 0) + merged.changes.totals.get(name, 0)
            return folded.get(name, 0) + recent

        for entry in entries:
            refused = first_refused(entry.claims, claimed.read, total)
            if entry.retired and refused is None and not outbox.retire(self._db, entry.retired):
                refused = len(entry.claims)
            outcomes.append(refused)
            if refused is None:
                for claim in entry.claims:
                    claimed.add(claim)
                merged.changes.merge(entry.changes)
                merged.events += entry.events
                merged.outbox_items |= entry.outbox_items

        claimed.write()
        outbox.add(self._db, merged.outbox_items)
        if merged.events:
            self._append(merged, now)
        else:  # The journal is numbered by events.
            sums.add(self._db, merged.changes)

    def _pruning_time(self, now: float) -> float:
        """The time to prune meters by: `now`, except that it follows a jump only slowly.

        So a wrong clock cannot empty the meters.
        """
        if self._meters_pruned_at:
            then, ticks = self._meters_pruned_at
            now = min(now, then + _CATCH_UP_SPEED * (time.monotonic() - ticks))
        self._meters_pruned_at = now, time.monotonic()
        return now

    def _is_time_to_fold(self) -> bool:
        changes = self._unfolded
        rollup_count = sum(map(len, changes.rollups.values()))
        sum_count = len(changes.totals) + len(changes.bookings) + rollup_count
        event_count = self._position - self._folded
        return event_count >= _EVENTS_BETWEEN_FOLDS or sum_count >= _SUMS_IN_A_FOLD

    def _fold(self) -> None:
        """Add the changes of the journal's tail to the tables of sums."""
        with transaction(self._db):
            sums.add(self._db, self._unfolded)
            self._set_meta("folded", self._position)
        self._unfolded = Changes()
        self._folded = self._position

    def _meta(self, name: str) -> Any:
        return self._one("SELECT value FROM meta WHERE name = ?", name)

    def _set_meta(self, name: str, value: int | bytes) -> None:
        self._db.execute("REPLACE INTO meta VALUES (?, ?)", (name, value))

    def _one(self, query: str, *parameters: object) -> Any:
        """The first value that a query gives, or None if it gives no row."""
        rows = self._db.execute(query, parameters).fetchall()
        return rows[0][0] if rows else None


def _needs_only_the_journal(entry: Entry) -> bool:
    return bool(entry.events) and not (entry.claims or entry.outbox_items or entry.retired)
