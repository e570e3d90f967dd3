"""This process's copy of the books, kept in step with the store by group commit.

A sale is entered in the copy at once, so that the next page sees its β, and is answered only
when the store has it. After a failure the copy may hold what the store does not, so it is thrown
away and loaded again.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from adserver.campaigns.records import ContractRecord
from adserver.campaigns.shelf import Shelf
from adserver.config import Config
from adserver.core import proof
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import PAGES, Changes
from adserver.core.engine import Engine
from adserver.errors import StoreError
from adserver.ledger.posting import Posting
from adserver.store.base import Entry, Fates, Receipt, Store
from adserver.store.meters import Claim

log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 0.02
_RETRY_SECONDS = 0.25
_LINGER_SECONDS = 0.001  # Once commits are shared, a short wait makes for fewer of them.
_NOT_STORED = 0  # Any index of a claim says that.


class Ledger:
    def __init__(self, store: Store, config: Config, clock: Callable[[], float]) -> None:
        self.store = store
        self.clock = clock
        self.engine = Engine(Books(Catalog(())), config.new_policy())
        self.stored_totals: Counter[str] = Counter()  # Without what is still on its way.
        self.contracts = Shelf(store, "contract", ContractRecord, self._index)
        self.shelves: list[Shelf[Any]] = [self.contracts]  # Each follows other nodes' edits.
        self.on_new_terms: Callable[[], None] = lambda: None
        self.failure: str | None = "the server has not started"
        self._config = config
        self._batch = _new_batch()
        self._in_doubt: list[Posting] = []
        self._wanted = asyncio.Event()
        self._stopping = False
        self._versions: Mapping[str, int] = {}  # Of each kind of record, at the last commit.

    async def start(self) -> None:
        await self._load()
        self._task = asyncio.create_task(self._run())

    async def stop(self) -> None:
        """Store what is waiting, and refuse anything more. Cancelling it does not stop that."""
        self._stopping = True
        self._wanted.set()
        await asyncio.shield(self._task)

    def require_healthy(self) -> None:
        if self.failure:
            raise StoreError(self.failure)

    def post(self, claims: Sequence[Claim] = (), retired: Sequence[str] = ()) -> Posting:
        """A place in the next commit. All that cannot be refused shares one."""
        self.require_healthy()
        self._wanted.set()
        if not claims and not retired:
            return self._batch[0]
        self._batch.append(Posting(Entry(Changes(), claims=claims, retired=retired), self.clock()))
        return self._batch[-1]

    def post_once(self, counter: str) -> Posting:
        """A place for a correction that every node would make, and that only one may."""
        books = self.engine.books
        posting = self.post([Claim(counter, 0, books.totals[counter] + 1, 0, total=counter)])
        books.count(counter, 1, posting.entry.changes)
        return posting

    async def sync(self) -> None:
        """Return once the copy holds all that any node had stored before the call."""
        await self.post().fate()
        await self._follow_edits(wait_for_ours=True)

    async def _index(self, records: dict[str, ContractRecord]) -> Callable[[], None]:
        def index() -> Catalog:
            ranked = sorted(records.values(), key=lambda record: record.rank)
            amendments = {record.contract.id: record.last_amendment for record in ranked}
            return self._config.catalog([record.contract for record in ranked], amendments)

        def use(catalog: Catalog) -> None:
            self.engine.books.use(catalog)
            if not self.failure:
                self.on_new_terms()

        return partial(use, await asyncio.to_thread(index))

    async def _load(self) -> None:
        snapshot, engine = await self.store.load(), self.engine
        in_doubt, self._in_doubt = self._in_doubt, []
        for at, posting in enumerate(in_doubt):
            posting.decide(snapshot.landed[at] if snapshot.landed else _NOT_STORED)
        for shelf in self.shelves:
            await shelf.refresh()
        books = await asyncio.to_thread(
            Books,
            engine.books.catalog,
            snapshot.bookings,
            snapshot.totals,
            paces_by_default=engine.policy.paces_by_default,
        )
        if books.catalog is not engine.books.catalog:  # An edit ended meanwhile.
            books.use(engine.books.catalog)
        books.version += engine.books.version  # Quotes in flight must see a change.
        engine.books, self.stored_totals = books, Counter(snapshot.totals)
        engine.use(engine.policy)
        self.failure = None
        self.on_new_terms()

    async def _run(self) -> None:
        while not self._stopping or (self._has_work() and not self.failure):
            await self._next_turn()
            batch, self._batch = self._batch, _new_batch()
            try:
                await self._commit(batch)
            except Exception as error:
                log.error("cannot book: %s", error, exc_info=not isinstance(error, StoreError))
                self.failure = f"the store cannot be written: {error}"
                unsent, self._batch = self._batch, _new_batch()
                for posting in (*batch, *unsent):
                    posting.fail(partial(StoreError, self.failure))
                for posting in unsent:
                    posting.decide(_NOT_STORED)
                await self._recover()
            if len(batch) + batch[0].waiters > 2:
                await asyncio.sleep(_LINGER_SECONDS)
        self.failure = "the server has stopped"

    def _has_work(self) -> bool:
        shared, *others = self._batch
        return bool(others or shared.waiters or not shared.entry.is_empty)

    async def _next_turn(self) -> None:
        if self.store.shared and not self._wanted.is_set():
            timer = asyncio.get_running_loop().call_later(_FOLLOW_SECONDS, self._wanted.set)
            await self._wanted.wait()
            timer.cancel()
        else:
            await self._wanted.wait()
        self._wanted.clear()

    async def _commit(self, batch: list[Posting]) -> None:
        self._in_doubt = sent = batch[1:] if batch[0].entry.is_empty else batch
        # A meter that was live when a claim on it was made counts, though the clock has jumped.
        now = min(self.clock(), *(posting.time for posting in batch))
        receipt = await self.store.commit([posting.entry for posting in sent], now)
        self._in_doubt = []
        fates: Fates = [None] * (len(batch) - len(sent)) + receipt.refused
        try:
            await self._follow(receipt, self._keep_stored(batch, fates))
        finally:
            for posting, refused in zip(batch, fates, strict=True):
                posting.decide(refused)

    def _keep_stored(self, batch: list[Posting], fates: Fates) -> list[Changes]:
        stored = []
        for posting, refused in zip(batch, fates, strict=True):
            changes = posting.entry.changes
            if refused is None:
                stored.append(changes)
                continue
            others = (p.entry.changes for p in (*batch, *self._batch) if p is not posting)
            seen = changes.bookings and any(PAGES in other.totals for other in others)
            proof.take_back(self.engine.books, changes, self.post().entry.changes if seen else None)
        return stored

    async def _follow(self, receipt: Receipt, stored: list[Changes]) -> None:
        known = list(stored)
        while True:
            if receipt.foreign:
                ours = [*stored, *(posting.entry.changes for posting in self._batch)]
                correction = self._batch[0].entry.changes
                if proof.follow(self.engine.books, receipt.foreign, ours, correction):
                    self._wanted.set()
                known += receipt.foreign
            if receipt.caught_up:
                break
            receipt = await self.store.commit([], self.clock())
        self._versions = receipt.versions
        # Where no other node writes, an edit under way has been promised to nobody yet. So pages go
        # on under the terms before it while a large book is indexed.
        await self._follow_edits(wait_for_ours=self.store.shared)
        totals = self.stored_totals
        for changes in known:
            for name, amount in changes.totals.items():
                totals[name] += amount

    async def _follow_edits(self, *, wait_for_ours: bool) -> None:
        for shelf in self.shelves:
            version = self._versions.get(shelf.kind, 0)
            if version > shelf.version and (wait_for_ours or not shelf.edits_under_way):
                await shelf.refresh(up_to=version)

    async def _recover(self) -> None:
        while self.failure:
            if not self._stopping:
                with suppress(TimeoutError):
                    self._wanted.clear()
                    await asyncio.wait_for(self._wanted.wait(), _RETRY_SECONDS)
            try:
                await self._load()
                log.warning("the store is back")
            except Exception as error:
                if (failure := f"the store cannot be written: {error}") != self.failure:
                    log.error("%s", failure, exc_info=not isinstance(error, StoreError))
                    self.failure = failure
                if self._stopping:
                    return


def _new_batch() -> list[Posting]:
    return [Posting(Entry(Changes()))]
