"""Corrections to what a contract has earned, each with its reason and its author.

They are records of their own, which reports add in as they read. The books never see them, so
they cannot move β or the proof.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from adserver.campaigns.records import find_record
from adserver.core.fields import LINE_PATTERN, Identifier, Name, Record
from adserver.core.money import MICROS_PER_CPM, Micros
from adserver.errors import ConflictError, InvalidInputError
from adserver.ledger import events
from adserver.ledger.documents import DocumentCache
from adserver.ledger.ledger import Ledger
from adserver.ledger.rollups import RollupWriter

_ANNOUNCED = "adjustment_announced/"  # A total for each, so that its event is stored once.


class NewAdjustment(Record, frozen=True):
    """A request to correct a contract's revenue. `amount` is in currency, negative for a credit."""

    contract: Identifier
    amount: Annotated[float, Meta(ge=-1e9, le=1e9)]
    reason: Annotated[str, Meta(max_length=500, pattern=LINE_PATTERN)]
    author: Name | None = None
    id: Identifier | None = None
    day: date | None = None

    def __post_init__(self) -> None:
        if not _micros(self.amount):
            raise ValueError("amount: must not be 0")
        if not self.reason.strip():
            raise ValueError("reason: say why the amount is corrected")


class Adjustment(Struct, frozen=True):
    """A recorded correction to a contract's revenue, which is never changed.

    It is stored as JSON, so new fields need defaults.
    """

    id: str
    contract: str
    amount: float
    reason: str
    author: str
    day: date  # On which it counts.
    time: float  # At which it was recorded.

    @property
    def micros(self) -> Micros:
        """Its amount in the unit of the books."""
        return _micros(self.amount)

    def repeats(self, new: NewAdjustment) -> bool:
        """Whether a request says the same as this one did, whoever makes it."""
        ours = self.contract, self.amount, self.reason, self.day
        return ours == (new.contract, new.amount, new.reason.strip(), new.day or self.day)


class Adjustments:
    """The stored adjustments, with their sums by contract and by day."""

    def __init__(self, ledger: Ledger, rollups: RollupWriter) -> None:
        self._ledger = ledger
        self._rollups = rollups
        self._cache = DocumentCache(ledger.store, "adjustment", Adjustment, self._index)
        ledger.caches.append(self._cache)

        self.all: list[Adjustment] = []  # Oldest first.
        self.by_contract: Counter[str] = Counter()
        self.by_day: dict[date, Counter[str]] = {}

    async def record(self, new: NewAdjustment) -> tuple[Adjustment, bool]:
        """Store an adjustment, and return it with whether it is new.

        It is safe to repeat. With no id, the same words on the same day are the same adjustment.
        """
        await self._ledger.sync()
        wanted = self._complete(new)

        def edit(records: dict[str, Adjustment]) -> dict[str, Adjustment]:
            if wanted.id not in records:
                return {wanted.id: wanted}
            if not records[wanted.id].repeats(new):
                raise ConflictError(f"id: {wanted.id!r} is another adjustment's; use a new one")
            return {}

        is_new = await self._cache.edit(edit)
        stored = self._cache.records[wanted.id]
        await self._announce(stored)
        return stored, is_new

    def _complete(self, new: NewAdjustment) -> Adjustment:
        """Check a request, and fill in its id, day and time."""
        record = find_record(self._ledger.contracts.records, new.contract)
        author = (new.author or "").strip()
        if not author:
            raise InvalidInputError("author", "is required")

        now = self._ledger.clock()
        start = record.contract.start
        today = self._rollups.day_of(now)
        first = self._rollups.day_of(record.created)
        if start:
            first = min(first, start.date())
        if new.day and not first <= new.day <= today:
            raise InvalidInputError("day", f"must be from {first} to {today}")

        facts = new.contract, new.amount, new.reason.strip(), author, new.day or today
        name = new.id or hashlib.sha256(msgspec.json.encode(facts)).hexdigest()[:24]
        return Adjustment(name, *facts, now)

    async def _announce(self, adjustment: Adjustment) -> None:
        """Store an adjustment's event, unless that has been done."""
        total = _ANNOUNCED + adjustment.id
        if self._ledger.engine.books.totals.get(total):
            return

        pending = self._ledger.new_entry_once(total)
        facts = adjustment.id, adjustment.time, adjustment.contract, adjustment.amount
        pending.entry.events.append(events.encode(events.AdjustmentEvent(*facts)))
        await pending.commit_outcome()

    async def _index(self, records: dict[str, Adjustment]) -> Callable[[], None]:
        """Work out the sums, and return the function that puts them in force."""
        listed = sorted(records.values(), key=lambda each: each.time)
        by_contract: Counter[str] = Counter()
        by_day: defaultdict[date, Counter[str]] = defaultdict(Counter)
        for each in listed:
            micros = each.micros
            by_contract[each.contract] += micros
            by_day[each.day][each.contract] += micros

        def use() -> None:
            self.all = listed
            self.by_contract = by_contract
            self.by_day = dict(by_day)

        return use


def _micros(amount: float) -> Micros:
    return round(Decimal(repr(amount)) * 1000 * MICROS_PER_CPM)
