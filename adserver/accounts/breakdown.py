"""The breakdown report: the roll-ups of some days, grouped and filtered by any dimensions."""

import heapq
from array import array
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import cache
from itertools import islice
from typing import Any

from adserver.accounts.advertisers import Advertisers
from adserver.accounts.contract_rows import effective_cpm, ratio
from adserver.accounts.dimensions import DIMENSIONS, STORED_DIMENSIONS
from adserver.accounts.dimensions.kinds import Buyer, BuyerDimension, DateDimension
from adserver.accounts.rollup_reader import Cells, RollupReader
from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.contract import contracts_in
from adserver.core.money import to_currency
from adserver.errors import InvalidInputError
from adserver.inputs.typos import suggestion
from adserver.ledger.rollups import VIDEO_COUNTS, read_labels

MEASURES = (
    "impressions",
    "rendered",
    "viewable",
    "clicks",
    "revenue",
    "click_rate",
    "ecpm",
    "unfilled",
    "fill",
    *(f"video_{count}" for count in VIDEO_COUNTS),
)
MOST_ROWS = 400_000  # A year of 1,000 contracts, day by day.

# What is added up for each row. The measures are worked out from these.
_SUMS = "impressions", "rendered", "viewable", "clicks", "revenue", "unfilled", "paid"
_OFFSETS = {name: at for at, name in enumerate((*_SUMS, *VIDEO_COUNTS))}
_WIDTH = len(_OFFSETS)
_NO_SUMS = array("d", [0] * _WIDTH)
_FILTERED_OUT = -1
_ROWS_AT_ONCE = 500
_CELLS_AT_ONCE = 1000
_MOST_KNOWN = 100_000


class Breakdown:
    """A table of measures, with a row for each combination of labels in the dimensions `by`.

    `only` filters it by labels, and `advertiser` confines it to that one's contracts, whatever
    `only` says. Its sums lie in one array, because the garbage collector would stall on an object
    for each row.
    """

    def __init__(
        self,
        by: Sequence[str],
        only: Mapping[str, str],
        advertiser: str | None,
        advertisers: Advertisers,
        slicer: TimeSlicer,
    ) -> None:
        for field, names in (("by", by), ("only", only)):
            for name in set(names).difference(DIMENSIONS):
                cause = f"unknown dimension {name[:64]!r}{suggestion(name, DIMENSIONS)}"
                raise InvalidInputError(field, cause)

        self._by = tuple(dict.fromkeys(by))
        self.columns = *self._by, *MEASURES
        self._filters = [
            (name, advertisers.spelling(wanted) if name == "advertiser" else wanted)
            for name, wanted in only.items()
        ]
        if advertiser is not None:
            self._filters += (
                ("source", "contract"),
                ("advertiser", advertisers.spelling(advertiser)),
            )

        filtered = {name for name, _ in self._filters}
        self._dimensions = [DIMENSIONS[name] for name in filtered.union(by)]
        self._of_buyers = [each for each in self._dimensions if isinstance(each, BuyerDimension)]
        self._needs_details = any(each in STORED_DIMENSIONS for each in self._dimensions)
        self._total_has_fill = all(DIMENSIONS[name].of_empty_slots for name in filtered)
        self._rows_have_fill = all(each.of_empty_slots for each in self._dimensions)

        self._advertisers = advertisers
        self._slicer = slicer
        self._starts: dict[str, int] = {}  # In `_sums`, by a row's labels joined by tabs.
        self._known: dict[str, int] = {}  # The same by a cell's key, as most come again daily.
        self._sums = array("d")
        self._totals = _NO_SUMS[:]

    def __len__(self) -> int:
        return len(self._starts)

    async def read(self, rollups: RollupReader, first: date, last: date) -> None:
        """Add up the days from `first` to `last`."""
        of_dates = [each for each in self._dimensions if isinstance(each, DateDimension)]
        last_date_labels = None
        for day in await rollups.between(first, last):
            date_labels = {dimension.name: dimension.label(day) for dimension in of_dates}
            if any(date_labels.get(name, wanted) != wanted for name, wanted in self._filters):
                continue

            if date_labels != last_date_labels or len(self._known) > _MOST_KNOWN:
                last_date_labels = date_labels
                self._known = {}
            if self._needs_details:
                async for cells in rollups.detailed(day):
                    await self._add(date_labels, cells)
            else:
                await self._add(date_labels, await rollups.by_buyer(day))

    def totals(self) -> dict[str, Any]:
        """The measures over all of its rows."""
        return _measures(self._totals, with_fill=self._total_has_fill)

    async def rows(
        self, start: int = 0, count: int | None = None, order: str | None = None
    ) -> list[dict[str, Any]]:
        """The rows that `pages` gives, as one list."""
        return [row async for page in self.pages(start, count, order) for row in page]

    async def pages(
        self, start: int = 0, count: int | None = None, order: str | None = None
    ) -> AsyncIterator[list[dict[str, Any]]]:
        """`count` rows from `start`, in batches: by their labels, or the largest `order` first."""
        if order not in (None, *MEASURES):
            raise InvalidInputError("order", f"must be one of {', '.join(MEASURES)}")

        def largest_first(key: str) -> tuple[float, str]:
            assert order
            return -(self._row(key)[order] or 0), key

        keys = await self._sorted(largest_first if order else str)
        wanted = islice(keys, start, None if count is None else start + count)
        async for batch in self._slicer.split(wanted, _ROWS_AT_ONCE):
            yield list(map(self._row, batch))

    async def _sorted(self, rank: Callable[[str], Any]) -> list[str]:
        """The rows' keys, sorted in steps. One call of `sorted` would hold the loop throughout."""
        runs = [sorted(batch, key=rank) async for batch in self._slicer.split(self._starts, 1000)]
        merged = heapq.merge(*runs, key=rank)
        return [key async for batch in self._slicer.split(merged, 1000) for key in batch]

    async def _add(self, date_labels: dict[str, str], cells: Cells) -> None:
        sums = self._sums
        totals = self._totals
        known = self._known
        async for batch in self._slicer.split(cells.items(), _CELLS_AT_ONCE):
            for key, amounts in batch:
                start = known.get(key)
                if start is None:
                    start = known[key] = self._start_of(key, date_labels)
                if start == _FILTERED_OUT:
                    continue
                for measure, amount in amounts.items():
                    for offset in _offsets(key[: key.index("\t")], measure):
                        sums[start + offset] += amount
                        totals[offset] += amount

    def _start_of(self, key: str, date_labels: dict[str, str]) -> int:
        """Where a cell's row begins in `_sums`, or _FILTERED_OUT. A new row is added."""
        source, name, labels = read_labels(key)
        labels |= date_labels
        if self._of_buyers:
            buyer = self._buyer(source, name)
            for dimension in self._of_buyers:
                labels[dimension.name] = dimension.label(buyer)
        if any(labels.get(each, "") != wanted for each, wanted in self._filters):
            return _FILTERED_OUT

        row = "\t".join([labels.get(each, "") for each in self._by])
        if row not in self._starts:
            if len(self) == MOST_ROWS:
                cause = f"gives over {MOST_ROWS:,} rows; name fewer dimensions or days, or filter"
                raise InvalidInputError("by", cause)
            self._starts[row] = len(self._sums)
            self._sums.extend(_NO_SUMS)
        return self._starts[row]

    def _buyer(self, source: str, name: str) -> Buyer:
        if source != "contract":
            return Buyer(source, name, None, "")
        catalog = self._advertisers.catalog
        at = catalog.position.get(name)
        contract = None if at is None else contracts_in(catalog)[at]
        return Buyer(source, name, contract, self._advertisers.of.get(name, name))

    def _row(self, key: str) -> dict[str, Any]:
        start = self._starts[key]
        measures = _measures(self._sums[start : start + _WIDTH], with_fill=self._rows_have_fill)
        return dict(zip(self._by, key.split("\t"), strict=False)) | measures


@cache
def _offsets(source: str, measure: str) -> list[int]:
    """The sums of a row that a stored measure adds to. A newer node may store unknown ones."""
    names = [measure]
    if measure == "impressions" and source != "house":
        names = ["unfilled"] if source == "none" else ["impressions", "paid"]
    return [_OFFSETS[name] for name in names if name in _OFFSETS]


def _measures(sums: Iterable[float], *, with_fill: bool) -> dict[str, Any]:
    impressions, rendered, viewable, clicks, revenue, unfilled, paid, *video = map(int, sums)
    values = (
        impressions,
        rendered,
        viewable,
        clicks,
        to_currency(revenue),
        ratio(clicks, impressions),
        effective_cpm(revenue, impressions),
        unfilled,
        ratio(paid, impressions + unfilled) if with_fill else None,
        *video,
    )
    return dict(zip(MEASURES, values, strict=True))
