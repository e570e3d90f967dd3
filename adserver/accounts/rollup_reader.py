"""Read the sums by day, in steps so short that neither the loop nor a commit waits for long."""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from datetime import date, datetime, time
from typing import TypeAlias
from zoneinfo import ZoneInfo

from adserver.accounts.adjustments import Adjustments
from adserver.accounts.time_slicing import TimeSlicer
from adserver.ledger.rollups import DIMENSIONS, day_period, detail_period
from adserver.ledger.store import base
from adserver.ledger.store.base import Store

# Amounts by measure, under the first so many of DIMENSIONS joined by tabs.
Cells: TypeAlias = dict[str, dict[str, int]]

BRIEF_DIMENSIONS = DIMENSIONS[:2]

_DAYS_AT_ONCE = 64


def midnight(day: date, zone: ZoneInfo) -> datetime:
    return datetime.combine(day, time(), zone)


class RollupReader:
    def __init__(self, store: Store, adjustments: Adjustments, slicer: TimeSlicer) -> None:
        self._store, self._adjustments, self._slicer = store, adjustments, slicer

    async def between(self, first: date, last: date) -> list[date]:
        """The days on which anything happened."""
        booked = await self._booked(first, last)
        return sorted({*booked, *(day for day in self._adjustments.by_day if first <= day <= last)})

    async def brief(self, day: date) -> Cells:
        """By source and name, with adjustments."""
        cells: Cells = {}
        async for page in self._pages(day_period(day)):
            for key, amount in page.items():
                measure, _, labels = key.partition("/")
                cells.setdefault(labels.replace("/", "\t"), {})[measure] = amount
        for contract_id, amount in self._adjustments.by_day.get(day, {}).items():
            cell = cells.setdefault(f"contract\t{contract_id}", {})
            cell["revenue"] = cell.get("revenue", 0) + amount
        return cells

    async def detailed(self, day: date) -> AsyncIterator[Cells]:
        """The details, then what they leave of the day: adjustments, and older releases' sales."""
        rest, seen = await self.brief(day), dict[str, int]()
        async for page in self._pages(detail_period(day)):
            cells: Cells = {}
            for key, amount in page.items():
                measure, _, labels = key.partition("\t")
                cells.setdefault(labels, {})[measure] = amount - seen.get(key, 0)
            seen |= page
            for labels, amounts in cells.items():
                left = rest.setdefault("\t".join(labels.split("\t", 2)[:2]), {})
                for measure, amount in amounts.items():
                    left[measure] = left.get(measure, 0) - amount
            yield cells
        adjusted = self._adjustments.by_day.get(day, Counter())
        async for some in self._slicer.split(rest.items(), 1000):
            cells = {}
            for labels, left in some:
                # Details that are ahead of the day's sums were booked between the two readings.
                cell = {measure: amount for measure, amount in left.items() if amount > 0}
                source, name = labels.split("\t")
                cell["revenue"] = left.get("revenue", 0)
                if left.get("impressions", 0) < 0:
                    cell["revenue"] = adjusted[name] if source == "contract" else 0
                if any(cell.values()):
                    cells[labels] = cell
            yield cells

    async def of_contract(
        self, name: str, measures: Sequence[str], first: date, last: date
    ) -> dict[date, dict[str, int]]:
        """In order, with adjustments."""
        found = {
            day: dict(zip(measures, amounts, strict=True))
            async for day, _, amounts in self.of_contracts([name], measures, first, last)
        }
        for day, adjusted in self._adjustments.by_day.items():
            if name in adjusted and first <= day <= last:
                found.setdefault(day, dict.fromkeys(measures, 0))["revenue"] += adjusted[name]
        return dict(sorted(found.items()))

    async def of_contracts(
        self, contract_ids: Sequence[str], measures: Sequence[str], first: date, last: date
    ) -> AsyncIterator[tuple[date, str, list[int]]]:
        """The measures of each day and contract that has any, without adjustments.

        Each contract's days come in order. The cost does not depend on the other contracts.
        """
        days, width = await self._booked(first, last), len(measures)
        async for some in self._slicer.split(contract_ids, base.SUMS_AT_ONCE // width // 2):
            names = [f"{measure}/contract/{name}" for name in some for measure in measures]
            count = min(_DAYS_AT_ONCE, base.SUMS_AT_ONCE // len(names))
            async for some_days in self._slicer.split(days, count):
                found = await self._store.amounts(list(map(day_period, some_days)), names)
                for day, amounts in zip(some_days, found, strict=True):
                    for at, name in enumerate(some):
                        if any(own := amounts[at * width : (at + 1) * width]):
                            yield day, name, own

    async def _booked(self, first: date, last: date) -> list[date]:
        periods = await self._store.periods(day_period(first), day_period(last))
        return [date.fromisoformat(period.partition("/")[2]) for period in periods]

    async def _pages(self, period: str) -> AsyncIterator[dict[str, int]]:
        async for page in self._store.pages(period):
            await self._slicer.pause()
            yield page
