"""Group commit, which keeps this process's copy of the books in step with the store.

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
from adserver.config import Config
from adserver.core import proof
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import PAGES, Changes
from adserver.core.claims import Claim
from adserver.core.engine import Engine
from adserver.errors import StoreError
from adserver.ledger.documents import DocumentCache
from adserver.ledger.pending_entry import PendingEntry
from adserver.ledger.store.base import CommitOutcomes, Entry, Receipt, Store

log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 0.02
_RETRY_SECONDS = 0.25
_LINGER_SECONDS = 0.001  # Once commits are shared, a short wait makes for fewer of them.
# A commit outcome is None for a stored entry, and otherwise the index of the refused claim.
# So any index serves for an entry that was not stored for another reason.
_NOT_STORED = 0


class Ledger:
    """This node's books, and the one task that commits their changes to the store.

    A caller gets an entry from `new_entry` and fills it in. The task sends all waiting entries as
    one commit, takes back those that were refused, and applies what other nodes have stored.
    """

    def __init__(self, store: Store, config: Config, clock: Callable[[], float]) -> None:
        self.store = store
        self.clock = clock
        self.engine = Engine(Books(Catalog(())), config.new_policy())
        self.stored_totals: Counter[str] = Counter()  # Without what is still on its way.
        self.contracts = DocumentCache(store, "contract", ContractRecord, self._index)
        self.caches: list[DocumentCache[Any]] = [self.contracts]  # Each follows other nodes' edits.
        self.on_new_terms: Callable[[], None] = lambda: None
        self.failure: str | None = "the server has not started"

        self._config = config
        self._batch = _new_batch()
        self._in_doubt: list[PendingEntry] = []  # Sent to the store, which has not answered.
        self._commit_wanted = asyncio.Event()
        self._stopping = False
        self._versions: Mapping[str, int] = {}  # Of each kind of record, at the last commit.

    async def start(self) -> None:
        """Load the books from the store, and start the task that commits."""
        await self._load()
        self._task = asyncio.create_task(self._run())

    async def stop(self) -> None:
        """Store what is waiting, and refuse anything more. Cancelling it does not stop that."""
        self._stopping = True
        self._commit_wanted.set()
        await asyncio.shield(self._task)

    def require_healthy(self) -> None:
        """Raise StoreError if nothing can be booked now."""
        if self.failure:
            raise StoreError(self.failure)

    def new_entry(self, claims: Sequence[Claim] = (), retired: Sequence[str] = ()) -> PendingEntry:
        """An entry of the next commit, for the caller to fill in.

        `retired` are the ids of outbox items to remove. An entry with neither those nor claims
        cannot be refused, so all such callers share one.
        """
        self.require_healthy()
        self._commit_wanted.set()
        if not claims and not retired:
            return self._batch[0]

        entry = Entry(Changes(), claims=claims, retired=retired)
        pending = PendingEntry(entry, self.clock())
        self._batch.append(pending)
        return pending

    def new_entry_once(self, counter: str) -> PendingEntry:
        """An entry for a correction that every node would make, and that only one may.

        It adds 1 to the total named `counter`, and is refused if another node did that first.
        """
        books = self.engine.books
        claim = Claim(counter, expires=0, limit=books.totals[counter] + 1, amount=0, total=counter)
        pending = self.new_entry([claim])
        books.count(counter, 1, pending.entry.changes)
        return pending

    async def sync(self) -> None:
        """Return once the copy holds all that any node had stored before the call."""
        await self.new_entry().commit_outcome()
        await self._follow_edits(wait_for_ours=True)

    async def _index(self, records: dict[str, ContractRecord]) -> Callable[[], None]:
        """Build the catalog of new contracts off the loop, and return the step that uses it."""

        def index() -> Catalog:
            ranked = sorted(records.values(), key=lambda record: record.rank)
            amendments = {record.contract.id: record.last_amendment for record in ranked}
            return self._config.catalog([record.contract for record in ranked], amendments)

        def use(catalog: Catalog) -> None:
            self.engine.books.use(catalog)
            if not self.failure:
                self.on_new_terms()

        catalog = await asyncio.to_thread(index)
        return partial(use, catalog)

    async def _load(self) -> None:
        """Replace the books with the store's, and decide the entries that were in doubt."""
        snapshot = await self.store.load()
        engine = self.engine
        in_doubt = self._in_doubt
        self._in_doubt = []
        for at, pending in enumerate(in_doubt):
            pending.decide(snapshot.last_outcomes[at] if snapshot.last_outcomes else _NOT_STORED)
        for cache in self.caches:
            await cache.refresh()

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

        engine.books = books
        self.stored_totals = Counter(snapshot.totals)
        engine.use(engine.policy)
        self.failure = None
        self.on_new_terms()

    async def _run(self) -> None:
        """Commit one batch after another, until the ledger is stopped."""
        while not self._stopping or (self._has_work() and not self.failure):
            await self._wait_for_turn()
            batch = self._batch
            self._batch = _new_batch()
            try:
                await self._commit(batch)
            except Exception as error:
                self._fail(batch, error)
                await self._recover()
            if len(batch) + batch[0].waiters > 2:
                await asyncio.sleep(_LINGER_SECONDS)
        self.failure = "the server has stopped"

    def _fail(self, batch: list[PendingEntry], error: Exception) -> None:
        """Refuse new entries, and fail the waiters of this batch and of the next."""
        log.error("cannot book: %s", error, exc_info=not isinstance(error, StoreError))
        self.failure = f"the store cannot be written: {error}"

        unsent = self._batch
        self._batch = _new_batch()
        for pending in (*batch, *unsent):
            pending.fail(partial(StoreError, self.failure))
        for pending in unsent:
            pending.decide(_NOT_STORED)

    def _has_work(self) -> bool:
        shared, *others = self._batch
        return bool(others or shared.waiters or not shared.entry.is_empty)

    async def _wait_for_turn(self) -> None:
        """Wait until a commit is wanted, or until it is time to ask what other nodes stored."""
        if self.store.shared and not self._commit_wanted.is_set():
            timer = asyncio.get_running_loop().call_later(_FOLLOW_SECONDS, self._commit_wanted.set)
            await self._commit_wanted.wait()
            timer.cancel()
        else:
            await self._commit_wanted.wait()
        self._commit_wanted.clear()

    async def _commit(self, batch: list[PendingEntry]) -> None:
        sent = batch[1:] if batch[0].entry.is_empty else batch
        self._in_doubt = sent
        # A meter that was live when a claim on it was made counts, though the clock has jumped.
        now = min(self.clock(), *(pending.time for pending in batch))
        receipt = await self.store.commit([pending.entry for pending in sent], now)
        self._in_doubt = []

        outcomes: CommitOutcomes = [None] * (len(batch) - len(sent)) + receipt.refused
        try:
            stored = self._take_back_refused(batch, outcomes)
            await self._follow(receipt, stored)
        finally:
            for pending, refused in zip(batch, outcomes, strict=True):
                pending.decide(refused)

    def _take_back_refused(
        self, batch: list[PendingEntry], outcomes: CommitOutcomes
    ) -> list[Changes]:
        """Undo the refused entries in the books, and return the changes of the stored ones."""
        stored = []
        for pending, refused in zip(batch, outcomes, strict=True):
            changes = pending.entry.changes
            if refused is None:
                stored.append(changes)
                continue

            # Other page views may have been priced by the bookings that are now undone.
            others = (each.entry.changes for each in (*batch, *self._batch) if each is not pending)
            seen = changes.bookings and any(PAGES in other.totals for other in others)
            correction = self.new_entry().entry.changes if seen else None
            proof.take_back(self.engine.books, changes, correction)
        return stored

    async def _follow(self, receipt: Receipt, stored: list[Changes]) -> None:
        """Catch up with other nodes' changes and edits, and bring `stored_totals` up to date."""
        known = list(stored)
        while True:
            if receipt.foreign:
                ours = [*stored, *(pending.entry.changes for pending in self._batch)]
                correction = self._batch[0].entry.changes
                if proof.follow(self.engine.books, receipt.foreign, ours, correction):
                    self._commit_wanted.set()
                known += receipt.foreign
            if receipt.caught_up:
                break
            receipt = await self.store.commit([], self.clock())

        self._versions = receipt.versions
        # Indexing many contracts after an edit is slow. A lone node keeps serving under the old
        # terms meanwhile, since it has not yet confirmed the edit. Several nodes must wait for it,
        # or one would sell under terms that another has already replaced.
        await self._follow_edits(wait_for_ours=self.store.shared)

        totals = self.stored_totals
        for changes in known:
            for name, amount in changes.totals.items():
                totals[name] += amount

    async def _follow_edits(self, *, wait_for_ours: bool) -> None:
        """Refresh each cache that is behind the versions of the last commit."""
        for cache in self.caches:
            version = self._versions.get(cache.kind, 0)
            if version > cache.version and (wait_for_ours or not cache.edits_under_way):
                await cache.refresh(up_to=version)

    async def _recover(self) -> None:
        """Try to load the books until that succeeds, or until the ledger is stopped."""
        while self.failure:
            if not self._stopping:
                with suppress(TimeoutError):
                    self._commit_wanted.clear()
                    await asyncio.wait_for(self._commit_wanted.wait(), _RETRY_SECONDS)
            try:
                await self._load()
                log.warning("the store is back")
            except Exception as error:
                failure = f"the store cannot be written: {error}"
                if failure != self.failure:
                    log.error("%s", failure, exc_info=not isinstance(error, StoreError))
                    self.failure = failure
                if self._stopping:
                    return


def _new_batch() -> list[PendingEntry]:
    """The entries of a commit to come. The first is shared by all that cannot be refused."""
    return [PendingEntry(Entry(Changes()))]
