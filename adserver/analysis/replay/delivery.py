"""How well contracts were delivered: how many filled, and how evenly."""

import math
from collections.abc import Sequence

import numpy as np

from adserver.core.books import Books
from adserver.core.calendar import day_of, end_of_day, zone_named
from adserver.core.catalog import Catalog

_FILLED_PERCENT = 99
_CLOSES_THE_DAY = 6 * 3600  # A trace that ends this near a midnight counts as reaching it.


class DeliveryStats:
    """Measures of each policy's delivery, from its books at every local midnight."""

    def __init__(self, catalog: Catalog, books: Sequence[Books]) -> None:
        self._catalog = catalog
        self._books = books
        self._zone = zone_named(catalog.timezone)
        active = np.array([c.status == "active" for c in catalog.contracts], np.bool_)
        self._counted = active & (catalog.capacities > 0)
        self._gaps = np.full((len(books), len(active)), np.nan)  # By policy and contract.

        self._first: float | None = None
        self._last = math.inf
        self._midnight = math.inf  # The next one.

    def advance(self, now: float | None) -> None:
        """Take the readings of all midnights up to `now`. Call it before each page view."""
        if now is None:
            return
        if self._first is None:
            self._first = now
            self._midnight = self._midnight_after(now)
        self._last = now
        while self._midnight <= now:
            self._read(self._first)

    def finish(self) -> None:
        """Take the last day's reading, if the trace ends shortly before its midnight."""
        if self._first is not None and self._midnight - self._last <= _CLOSES_THE_DAY:
            self._read(self._first)

    def filled(self, policy: int) -> float | None:
        """The share of contracts at 99% of their goal or more."""
        full = 100 * self._books[policy].delivered >= _FILLED_PERCENT * self._catalog.capacities
        return float(full[self._counted].mean()) if self._counted.any() else None

    def off_even(self, policy: int) -> float | None:
        """The median of each contract's largest gap between delivered and elapsed share."""
        gaps = self._gaps[policy][~np.isnan(self._gaps[policy])]
        return float(np.median(gaps)) if len(gaps) else None

    def _read(self, first: float) -> None:
        catalog = self._catalog
        now = self._midnight
        starts = np.where(np.isfinite(catalog.starts), catalog.starts, first)
        dated = np.isfinite(catalog.ends) & (first < catalog.ends)
        begun = self._counted & dated & (starts < now)
        elapsed = np.minimum(1, (now - starts[begun]) / (catalog.ends - starts)[begun])

        for gaps, books in zip(self._gaps, self._books, strict=True):
            delivered = np.minimum(1, books.delivered[begun] / catalog.capacities[begun])
            gaps[begun] = np.fmax(gaps[begun], np.abs(delivered - elapsed))
        self._midnight = self._midnight_after(now)

    def _midnight_after(self, now: float) -> float:
        return end_of_day(day_of(now, self._zone), self._zone)
