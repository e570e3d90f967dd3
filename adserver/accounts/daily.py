"""Rows by day: of every contract and exchange, or of one contract against its schedule."""

from collections.abc import AsyncIterator, Collection
from datetime import date, timedelta
from typing import Any

from adserver.accounts.rollup_reader import RollupReader
from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.records import ContractRecord
from adserver.core.books import Books
from adserver.core.calendar import end_of_day
from adserver.core.money import to_currency
from adserver.ledger.rollups import RollupWriter

DAILY_COLUMNS = ("day", "source", "name", "impressions", "rendered", "clicks", "revenue")

_MEASURES = *DAILY_COLUMNS[3:], "viewable"
_DAY = timedelta(days=1)
_YEAR_SECONDS = 365 * 86_400
_FAR_OFF = 2.0**37  # Within the calendar in every time zone.


async def daily_pages(
    reader: RollupReader,
    slicer: TimeSlicer,
    first: date,
    last: date,
    contract_ids: Collection[str] | None,
) -> AsyncIterator[list[dict[str, Any]]]:
    """A row for each day and buyer, in batches. With `contract_ids`, only for those contracts."""
    wanted = None if contract_ids is None else {f"contract\t{name}" for name in contract_ids}
    for day in await reader.between(first, last):
        cells = await reader.by_buyer(day)
        buyers = sorted(cells if wanted is None else wanted & cells.keys())
        async for batch in slicer.split(buyers, 500):
            yield [_row(day, labels, cells[labels]) for labels in batch]


async def daily_of_contract(
    reader: RollupReader, name: str, first: date, last: date
) -> list[dict[str, Any]]:
    """One contract's row for each day on which it has anything."""
    found = await reader.of_contract(name, _MEASURES, first, last)
    return [_row(day, f"contract\t{name}", cell) for day, cell in found.items()]


async def delivery(
    reader: RollupReader, books: Books, record: ContractRecord, writer: RollupWriter, now: float
) -> list[dict[str, Any]]:
    """A row for each day of a contract's flight, with what it had and what was due by then.

    Days to come have only what is due.
    """
    name = record.contract.id
    today = writer.day_of(now)
    first, last = map(writer.day_of, _span(record, now))
    found = await reader.of_contract(name, _MEASURES, date.min, last)
    delivered = sum(cell["impressions"] for day, cell in found.items() if day < first)

    at = books.catalog.position[name]
    schedule = books.catalog.schedule
    amended = schedule.amendments[at]
    # The schedules from before an amendment are not kept.
    known_from = amended.time if amended.number and amended.delivered and amended.time else 0

    rows = []
    for number in range((last - first).days + 1):
        day = first + number * _DAY
        cell = found.get(day, {})
        ends = end_of_day(day, writer.zone)
        delivered += cell.get("impressions", 0)
        so_far = {
            "impressions": cell.get("impressions", 0),
            "clicks": cell.get("clicks", 0),
            "revenue": to_currency(cell.get("revenue", 0)),
            "delivered": delivered,
        }
        due = round(schedule.due_of(at, ends)) if books.paced[at] and ends > known_from else None
        figures = so_far if day <= today else dict.fromkeys(so_far)
        rows.append({"day": day.isoformat(), **figures, "due": due})
    return rows


def _span(record: ContractRecord, now: float) -> tuple[float, float]:
    """The flight, or of a longer one the year around now. An open one runs from entry to now."""
    start, end = record.contract.flight
    start = start if record.contract.start else min(record.created, end - 1)
    end = end - 1 if record.contract.end else max(start, now)
    start = max(start, min(now - _YEAR_SECONDS / 2, end - _YEAR_SECONDS))
    end = min(end, start + _YEAR_SECONDS)
    return min(max(start, 0), _FAR_OFF), min(max(end, 0), _FAR_OFF)


def _row(day: date, labels: str, cell: dict[str, int]) -> dict[str, Any]:
    source, name = labels.split("\t")
    row: dict[str, Any] = {"day": day.isoformat(), "source": source, "name": name}
    for measure in _MEASURES:
        row[measure] = cell.get(measure, 0)
    row["revenue"] = to_currency(row["revenue"])
    return row
