"""This process's copy of the books, kept in step with the store by group commit.

A decision is entered in the copy at once, so that the next one sees its β, and is answered only
when the store has it. After a failure the copy may hold what the store does not, so it is thrown
away and loaded again.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from adserver.core import proof
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import Changes
from adserver.core.engine import Engine
from adserver.core.policies import Policy
from adserver.errors import StoreError
from adserver.store.base import Claim, Entry, Receipt, Store, StoredContract

log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 0.02
_RETRY_SECONDS = 0.25
_LINGER_SECONDS = 0.001  # Once commits are shared, a short wait makes for fewer of them.

_Waiter = asyncio.Future[int | None]


class _Batch:
    """The first entry is shared by all that needs no claim."""

    def __init__(self) -> None:
        self.entries = [Entry(Changes())]
        self.waiters: list[list[_Waiter]] = [[]]


class Replica:
    def __init__(
        self, store: Store, policy: Policy, timezone: str, clock: Callable[[], float]
    ) -> None:
        self.store = store
        self.engine = Engine(Books(Catalog(())), policy)
        self.records: dict[str, StoredContract] = {}
        self.contracts_version = -1
        self.failure: str | None = "the server has not started"
        self._timezone = timezone
        self._clock = clock
        self._batch = _Batch()
        self._wanted = asyncio.Event()
        self._refreshing = asyncio.Lock()
        self._stopping = False

    async def start(self) -> None:
        await self._load()
        self._task = asyncio.create_task(self._run())

    async def stop(self) -> None:
        """Store what is waiting, and refuse anything more."""
        self._stopping = True
        self._wanted.set()
        await self._task

    def require_healthy(self) -> None:
        if self.failure:
            raise StoreError(self.failure)

    def entry(self, claims: Sequence[Claim] = ()) -> tuple[Entry, _Waiter]:
        """An entry to fill in before the next await, and the future of its fate.

        The future gives None once the entry is stored. If it gives the index of a refused claim,
        the entry's changes have been taken back.
        """
        self.require_healthy()
        batch, waiter = self._batch, asyncio.get_running_loop().create_future()
        self._wanted.set()
        if not claims:
            batch.waiters[0].append(waiter)
            return batch.entries[0], waiter
        batch.entries.append(Entry(Changes(), claims=claims))
        batch.waiters.append([waiter])
        return batch.entries[-1], waiter

    async def sync(self) -> None:
        """Return once the copy holds all that any node had stored before the call."""
        await self.entry()[1]

    async def refresh_contracts(self) -> None:
        async with self._refreshing:
            version, records, catalog = await self._read_contracts()
            self.engine.books.use(catalog)
            self.contracts_version, self.records = version, records

    async def _read_contracts(self) -> tuple[int, dict[str, StoredContract], Catalog]:
        version, encoded = await self.store.contracts()

        def index() -> tuple[dict[str, StoredContract], Catalog]:
            decoded = (msgspec.json.decode(record, type=StoredContract) for record in encoded)
            records = {r.contract.id: r for r in sorted(decoded, key=lambda record: record.rank)}
            return records, Catalog([r.contract for r in records.values()], self._timezone)

        return version, *await asyncio.to_thread(index)

    async def _load(self) -> None:
        async with self._refreshing:
            snapshot = await self.store.load()
            version, records, catalog = await self._read_contracts()
            books = await asyncio.to_thread(Books, catalog, snapshot.bookings, snapshot.totals)
            books.version += self.engine.books.version  # Quotes in flight must see a change.
            self.engine.books, self.contracts_version, self.records = books, version, records
            self.engine.use(self.engine.policy)
            self.failure = None

    async def _run(self) -> None:
        while not self._stopping or self._batch.waiters != [[]]:
            await self._next_turn()
            batch, self._batch = self._batch, _Batch()
            try:
                await self._commit(batch)
            except Exception as error:
                log.error("cannot book: %s", error, exc_info=not isinstance(error, StoreError))
                self.failure = f"the store cannot be written: {error}"
                for failed in (batch, self._batch):
                    for waiters in failed.waiters:
                        for waiter in waiters:
                            if not waiter.done():
                                waiter.set_exception(StoreError(self.failure))
                self._batch = _Batch()
                await self._recover()
            if len(batch.waiters[0]) > 1:
                await asyncio.sleep(_LINGER_SECONDS)
        self.failure = "the server has stopped"

    async def _next_turn(self) -> None:
        if self.store.shared and not self._wanted.is_set():
            timer = asyncio.get_running_loop().call_later(_FOLLOW_SECONDS, self._wanted.set)
            await self._wanted.wait()
            timer.cancel()
        else:
            await self._wanted.wait()
        self._wanted.clear()

    async def _commit(self, batch: _Batch) -> None:
        skipped = 0 if batch.entries[0].events or batch.entries[0].changes.totals else 1
        entries = batch.entries[skipped:]
        receipt = await self.store.commit(entries, self._clock())
        for entry, refused in zip(entries, receipt.refused, strict=True):
            if refused is not None:
                self.engine.books.apply(entry.changes, -1)
        await self._follow(
            receipt, [e for e, r in zip(entries, receipt.refused, strict=True) if r is None]
        )
        fates = [None] * skipped + receipt.refused
        for waiters, fate in zip(batch.waiters, fates, strict=True):
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(fate)

    async def _follow(self, receipt: Receipt, stored: list[Entry]) -> None:
        while True:
            if receipt.foreign:
                ours = [entry.changes for entry in (*stored, *self._batch.entries)]
                proof.follow(
                    self.engine.books, receipt.foreign, ours, self._batch.entries[0].changes
                )
            if receipt.caught_up:
                break
            receipt = await self.store.commit([], self._clock())
        if receipt.contracts_version > self.contracts_version:
            await self.refresh_contracts()

    async def _recover(self) -> None:
        while self.failure and not self._stopping:
            with suppress(TimeoutError):
                self._wanted.clear()
                await asyncio.wait_for(self._wanted.wait(), _RETRY_SECONDS)
            try:
                await self._load()
                log.warning("the store is back")
            except StoreError as error:
                if (failure := f"the store cannot be written: {error}") != self.failure:
                    log.error("%s", failure)
                    self.failure = failure
