"""Reading the roll-ups, in steps so short that neither the loop nor a commit waits for long."""

from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from datetime import date, timedelta
from typing import TypeAlias
from zoneinfo import ZoneInfo

from adserver.accounts.adjustments import Adjustments
from adserver.accounts.revenue import SoldByClick, earned, earned_under, terms_at
from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.pricing import BillingTerms, Counts
from adserver.campaigns.records import ContractRecord
from adserver.core.calendar import end_of_day, start_of_day
from adserver.core.money import Micros
from adserver.ledger.ledger import Ledger
from adserver.ledger.rollups import day_period, detail_period
from adserver.ledger.store import base

# Amounts by measure, under a source, a name and any stored labels, joined by tabs.
Cells: TypeAlias = dict[str, dict[str, int]]

COUNTED_MEASURES = "impressions", "clicks", "revenue"  # The measures that make up `Counts`.

_DAYS_AT_ONCE = 64


class RollupReader:
    """The reader of the roll-ups. Its revenue is what was earned, except in `of_contracts`."""

    def __init__(
        self, ledger: Ledger, zone: ZoneInfo, adjustments: Adjustments, slicer: TimeSlicer
    ) -> None:
        self._store = ledger.store
        self._zone = zone
        self._adjustments = adjustments
        self._slicer = slicer
        self._by_click = SoldByClick(ledger)

    async def between(self, first: date, last: date) -> list[date]:
        """The days on which anything happened."""
        booked = await self._booked_days(first, last)
        adjusted = (day for day in self._adjustments.by_day if first <= day <= last)
        return sorted({*booked, *adjusted})

    async def by_buyer(self, day: date) -> Cells:
        """One day's measures by source and name, with adjustments."""
        cells: Cells = {}
        async for page in self._pages(day_period(day)):
            for key, amount in page.items():
                measure, _, labels = key.partition("/")
                cells.setdefault(labels.replace("/", "\t"), {})[measure] = amount
        async for batch in self._slicer.split(self._by_click.records().items(), 1000):
            for name, record in batch:
                if cell := cells.get(f"contract\t{name}"):
                    cell["revenue"] = await self._earned_on(day, record, cell)

        for contract_id, amount in self._adjustments.by_day.get(day, {}).items():
            cell = cells.setdefault(f"contract\t{contract_id}", {})
            cell["revenue"] = cell.get("revenue", 0) + amount
        return cells

    async def detailed(self, day: date) -> AsyncIterator[Cells]:
        """One day's measures by every stored dimension, a page at a time.

        Last comes what the details leave of the day: adjustments, and older releases' sales.
        """
        rest = await self.by_buyer(day)
        seen = dict[str, int]()
        by_click = await self._terms_by_click(day)
        async for page in self._pages(detail_period(day)):
            cells: Cells = {}
            for key, amount in page.items():
                measure, _, labels = key.partition("\t")
                cells.setdefault(labels, {})[measure] = amount - seen.get(key, 0)
            seen |= page
            if by_click:
                _price_clicks(cells, by_click)
            for labels, amounts in cells.items():
                buyer = "\t".join(labels.split("\t", 2)[:2])
                left = rest.setdefault(buyer, {})
                for measure, amount in amounts.items():
                    left[measure] = left.get(measure, 0) - amount
            yield cells

        adjusted = self._adjustments.by_day.get(day, Counter())
        async for batch in self._slicer.split(rest.items(), 1000):
            cells = {}
            for labels, left in batch:
                source, name = labels.split("\t")
                cell = {measure: amount for measure, amount in left.items() if amount > 0}
                cell["revenue"] = left.get("revenue", 0)

                # Details that are ahead of the day's roll-up were booked between the two readings.
                clicks_ahead = name in by_click and left.get("clicks", 0) < 0
                if clicks_ahead or left.get("impressions", 0) < 0:
                    cell["revenue"] = adjusted[name] if source == "contract" else 0
                if any(cell.values()):
                    cells[labels] = cell
            yield cells

    async def of_contract(
        self, name: str, measures: Sequence[str], first: date, last: date
    ) -> dict[date, dict[str, int]]:
        """One contract's measures for each day that has any, in order and with adjustments."""
        found = {
            day: dict(zip(measures, amounts, strict=True))
            async for day, _, amounts in self.of_contracts([name], measures, first, last)
        }

        if record := self._by_click.records().get(name):
            for day, cell in found.items():
                cell["revenue"] = await self._earned_on(day, record, cell)

        for day, adjusted in self._adjustments.by_day.items():
            if name in adjusted and first <= day <= last:
                found.setdefault(day, dict.fromkeys(measures, 0))["revenue"] += adjusted[name]
        return dict(sorted(found.items()))

    async def of_contracts(
        self, contract_ids: Sequence[str], measures: Sequence[str], first: date, last: date
    ) -> AsyncIterator[tuple[date, str, list[int]]]:
        """The measures of each day and contract that has any, as they were booked.

        Each contract's days come in order. The cost does not depend on the other contracts.
        """
        days = await self._booked_days(first, last)
        width = len(measures)
        async for batch in self._slicer.split(contract_ids, base.SUMS_AT_ONCE // width // 2):
            names = [f"{measure}/contract/{name}" for name in batch for measure in measures]
            count = min(_DAYS_AT_ONCE, base.SUMS_AT_ONCE // len(names))
            async for batch_of_days in self._slicer.split(days, count):
                found = await self._store.amounts(list(map(day_period, batch_of_days)), names)
                for day, amounts in zip(batch_of_days, found, strict=True):
                    for at, name in enumerate(batch):
                        own = amounts[at * width : (at + 1) * width]
                        if any(own):
                            yield day, name, own

    async def _earned_on(self, day: date, record: ContractRecord, cell: dict[str, int]) -> Micros:
        """What a contract earned on a day for which it has these measures."""
        start = start_of_day(day, self._zone)
        end = end_of_day(day, self._zone)
        counts = [cell.get(measure, 0) for measure in COUNTED_MEASURES]
        if not any(start <= past.until < end for past in record.past_terms):
            return earned_under(terms_at(record, end), Counts(), Counts(*counts))

        # An edit is known by the counts that it came at, so the days before are needed too.
        opening = Counts()
        day_before = day - timedelta(days=1)
        earlier = self.of_contracts([record.contract.id], COUNTED_MEASURES, date.min, day_before)
        async for _, _, more in earlier:
            opening = opening.plus(more)
        return earned(record, opening.plus(counts), end) - earned(record, opening, start)

    async def _terms_by_click(self, day: date) -> dict[str, BillingTerms]:
        """The terms of the contracts that were sold by the click at the end of this day."""
        end = end_of_day(day, self._zone)
        found = {}
        async for batch in self._slicer.split(self._by_click.records().items(), 1000):
            for name, record in batch:
                terms = terms_at(record, end)
                if terms.cpc is not None:
                    found[name] = terms
        return found

    async def _booked_days(self, first: date, last: date) -> list[date]:
        periods = await self._store.periods(day_period(first), day_period(last))
        return [date.fromisoformat(period.partition("/")[2]) for period in periods]

    async def _pages(self, period: str) -> AsyncIterator[dict[str, int]]:
        async for page in self._store.pages(period):
            await self._slicer.pause()
            yield page


def _price_clicks(cells: Cells, by_click: Mapping[str, BillingTerms]) -> None:
    """Put what clicks earned in place of the estimate that was booked."""
    for labels, amounts in cells.items():
        source, name, *_ = labels.split("\t", 2)
        if source == "contract" and (terms := by_click.get(name)):
            clicks = Counts(clicks=amounts.get("clicks", 0))
            amounts["revenue"] = earned_under(terms, Counts(), clicks)
