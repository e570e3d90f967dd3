"""Evenly spaced readings of a replay, for charts, in bounded memory."""

from collections.abc import Sequence

from msgspec import Struct

from adserver.analysis.replay.optimum import Optimum
from adserver.analysis.traces.visit import Visit
from adserver.core.books import Books
from adserver.core.money import to_cpm, to_currency
from adserver.core.quote import Quote, Settlement

_MOST_READINGS = 1600


class TimelinePoint(Struct):
    """One reading of a replay: the sums in currency up to a page view, and its first slot."""

    page: int
    time: float | None
    earned: list[float]  # By policy.
    # The page's first slot, under the first policy.
    bid: float | None
    reserve: float | None
    sold: bool
    optimum: float | None = None
    bound: float | None = None


class Timeline:
    """The readings of one replay. When there are too many, every other one is dropped."""

    def __init__(self, books: Sequence[Books]) -> None:
        self.readings: list[TimelinePoint] = []
        self.pages = 0
        self.first_time: float | None = None
        self._books = books
        self._stride = 1
        self._last: tuple[Visit, Quote, Settlement] | None = None

    def record(self, visit: Visit, quote: Quote, settlement: Settlement) -> None:
        """Count a page view with the first policy's decision, and take a reading if one is due."""
        if not self.pages:
            self.first_time = visit.time
        self.pages += 1
        self._last = visit, quote, settlement
        if self.pages % self._stride == 0:
            self._read(*self._last)
            if len(self.readings) == _MOST_READINGS:
                del self.readings[::2]
                self._stride *= 2

    def finish(self, best: Optimum | None) -> None:
        """Take the last reading, and add to each what the optimum and the bound were by then."""
        if self._last and self.pages % self._stride:
            self._read(*self._last)
        if best:
            optimum = best.by_page.cumsum()
            bound = best.bound_by_page.cumsum()
            for reading in self.readings:
                reading.optimum = to_currency(optimum.item(reading.page - 1))
                reading.bound = to_currency(bound.item(reading.page - 1))

    def _read(self, visit: Visit, quote: Quote, settlement: Settlement) -> None:
        earned = [to_currency(books.objective) for books in self._books]
        reserve = None if quote.floors[0] is None else to_cpm(quote.floors[0])
        if visit.hidden_under(0):  # It has no place on a chart of bids.
            reserve = None
        bid = visit.view.slots[0].bid
        sold = settlement.awards[0].offer is not None
        self.readings.append(TimelinePoint(self.pages, visit.time, earned, bid, reserve, sold))
