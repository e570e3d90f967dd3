"""A trace held in numpy arrays."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import isnan

import numpy as np
from numpy.typing import ArrayLike

from adserver.analysis.traces.visit import LATEST_TIME, Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.money import MAX_CPM
from adserver.core.page import MAX_SLOTS
from adserver.errors import TraceError


class ArrayTrace:
    """A trace from arrays with one row a slot. NaN means no bid, or not eligible.

    `values` has a column for each of `contract_ids`. Neighbouring rows with equal `pages` are one
    page view. `times` holds epoch seconds or `datetime64` values.
    """

    def __init__(
        self,
        bids: ArrayLike,
        values: ArrayLike,
        contract_ids: Sequence[str],
        *,
        times: ArrayLike | None = None,
        pages: ArrayLike | None = None,
    ) -> None:
        if len(set(contract_ids)) < len(contract_ids):
            raise TraceError("contract_ids: has an id twice")
        self._contract_ids = np.array(contract_ids, object)

        rows = np.size(bids)
        self._bids = _prices("bids", bids, (rows,))
        self._values = _prices("values", values, (rows, len(contract_ids)))
        self._times = None if times is None else _seconds(times, rows)

        page_of = np.arange(rows) if pages is None else np.asarray(pages)
        _check_shape("pages", page_of.shape, (rows,))
        changes = np.flatnonzero(page_of[1:] != page_of[:-1]) + 1
        self._page_edges = np.concatenate(([0], changes, [rows])) if rows else np.zeros(1, int)
        if np.diff(self._page_edges).max(initial=0) > MAX_SLOTS:
            raise TraceError(f"pages: a page has more than {MAX_SLOTS} slots")

    def __iter__(self) -> Iterator[Visit]:
        for first, end in pairwise(self._page_edges.tolist()):
            slots = [self._slot(row, str(row - first + 1)) for row in range(first, end)]
            time = None if self._times is None else self._times.item(first)
            yield Visit(time, PageView(slots))

    def _slot(self, row: int, slot_id: str) -> Slot:
        bid = self._bids.item(row)
        values = self._values[row]
        eligible = ~np.isnan(values)
        named = dict(zip(self._contract_ids[eligible], values[eligible].tolist(), strict=True))
        return Slot(slot_id, (), named, None if isnan(bid) else bid)


def _check_shape(name: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if shape != wanted:
        raise TraceError(f"{name}: expected shape {wanted}, got {shape}")


def _prices(name: str, data: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    prices: np.ndarray = np.ma.filled(np.asanyarray(data, np.float64), np.nan)
    _check_shape(name, prices.shape, shape)
    wrong = np.argwhere((prices < 0) | (prices > MAX_CPM))
    if len(wrong):
        raise TraceError(f"{name}{wrong[0].tolist()}: must be from 0 to {MAX_CPM:,}")
    return prices


def _seconds(data: ArrayLike, rows: int) -> np.ndarray:
    times = np.asarray(data)
    if times.dtype.kind == "M":
        times = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    times = times.astype(np.float64)
    _check_shape("times", times.shape, (rows,))
    if not ((times >= 0) & (times < LATEST_TIME)).all() or (np.diff(times) < 0).any():
        raise TraceError("times: must be in order, and in seconds from 1970 to 2100")
    return times
