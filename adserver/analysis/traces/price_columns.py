"""Read a row's bid, floor, weight and contracts' values."""

import math
from collections.abc import Callable, Sequence
from itertools import compress
from operator import itemgetter

import msgspec

from adserver.analysis.traces import cells
from adserver.analysis.traces.header import Header
from adserver.analysis.traces.prices import PriceReader
from adserver.analysis.traces.text import Row
from adserver.analysis.traces.visit import recorded_floor
from adserver.core.money import Cpm

_read_number = msgspec.json.Decoder(Cpm).decode
_read_numbers = msgspec.json.Decoder(list[Cpm]).decode


class PriceColumns:
    """A reader of the numeric columns of one table. Its methods raise CellError.

    `scale` turns bids and floors into CPMs. The decimal mark is detected from the rows in `sample`.
    """

    def __init__(
        self, header: Header, prices: PriceReader, scale: float, sample: list[Row]
    ) -> None:
        self._header = header
        self._prices = prices
        self._scale = scale
        self._bid_at = header.fixed["bid"]

        columns = list(header.values.values())
        first = min(columns, default=0)
        self._value_cells: Callable[[Row], Sequence[str]] = (
            itemgetter(*columns) if len(columns) > 1 else itemgetter(slice(first, first + 1))
        )

        columns += [at for name, at in header.fixed.items() if name in ("floor", "sample_weight")]
        numbers = (row[at] for row in sample for at in (self._bid_at, *columns))
        prices.detect(numbers, header.delimiter)

    def bid(self, row: Row) -> float | None:
        """The row's highest exchange bid as a CPM, or None if it had none."""
        if not (cell := row[self._bid_at]):
            return None

        # The fast path, for a bare number.
        decimal = self._prices.decimal
        if self._scale == 1 and (decimal == "." or "." not in cell):
            try:
                bid: float = _read_number(cell.replace(",", ".") if decimal == "," else cell)
                return bid
            except ValueError:
                pass
        return self._price(row, self._bid_at, self._scale)

    def floor(self, row: Row, bid: float | None) -> float | None:
        """The row's floor as `Visit.floors` keeps it, or None where the row does not tell."""
        hidden_at = self._header.fixed["bid_hidden"]
        floor_at = self._header.fixed.get("floor")
        floor = None
        if floor_at is not None:
            unoffered = row[floor_at].strip().lower() == "inf"
            floor = math.inf if unoffered else self._price(row, floor_at, self._scale)
        if floor is None and not row[hidden_at].strip():
            return None

        try:
            return recorded_floor(bid, floor, hidden=cells.flag(row[hidden_at]))
        except ValueError as error:
            raise self._header.error(hidden_at, error) from None

    def weight(self, row: Row) -> float:
        """How many page views the row's own stands for."""
        at = self._header.fixed["sample_weight"]
        try:
            return self._prices.parse_weight(row[at])
        except ValueError as error:
            raise self._header.error(at, error) from None

    def values(self, row: Row) -> dict[str, float]:
        """The CPM that each contract would pay for the row's slot, by id. Empty cells give none."""
        found = self._value_cells(row)
        plain = self._plain_prices(list(filter(None, found)))
        if plain is not None:
            # They are of one length, and any keyword slows `zip` down.
            return dict(zip(compress(self._header.values, found), plain))  # noqa: B905
        return {
            contract_id: value
            for contract_id, at in self._header.values.items()
            if row[at] and (value := self._price(row, at, 1)) is not None
        }

    def _plain_prices(self, filled: list[str]) -> list[float] | None:
        """The fast path: prices that are bare numbers with this file's decimal mark, or None."""
        decimal = self._prices.decimal
        if decimal == ",":
            joined = ";".join(filled)
            numbers = joined.replace(",", ".").replace(";", ",")
        else:
            joined = numbers = ",".join(filled)
        if decimal != "." and "." in joined:
            return None
        try:
            prices = _read_numbers(f"[{numbers}]")
        except ValueError:
            return None
        return prices if len(prices) == len(filled) else None

    def _price(self, row: Row, at: int, scale: float) -> float | None:
        try:
            return self._prices.parse(row[at], scale)
        except ValueError as error:
            raise self._header.error(at, error) from None
