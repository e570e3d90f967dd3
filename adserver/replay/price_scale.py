"""Notice bids that are not CPMs."""

from statistics import median

from adserver.core.catalog import Candidates
from adserver.core.money import to_cpm
from adserver.core.page import PageView

_SLOTS_COMPARED = 2000
_LOWEST_RATIO, _HIGHEST_RATIO = 1 / 100, 20


class PriceScale:
    """Compares the first bids with what contracts would pay for the same slots."""

    def __init__(self) -> None:
        self._bids: list[float] = []
        self._values: list[float] = []

    def note(self, view: PageView, found: list[Candidates]) -> None:
        if len(self._bids) < _SLOTS_COMPARED:
            for slot, each in zip(view.slots, found, strict=True):
                if slot.bid and len(each.values) and (best := each.values.max()):
                    self._bids.append(slot.bid)
                    self._values.append(to_cpm(best))

    def warning(self) -> str | None:
        if not self._bids:
            return None
        bid, value = median(self._bids), median(self._values)
        if _LOWEST_RATIO < bid / value < _HIGHEST_RATIO:
            return None
        likely = "impression" if bid < value else "cpm-cents, cpm-micros or impression-micros"
        return (
            f"bids are far out of scale: the median is a CPM of {bid:g}, against {value:g} for "
            f"contracts; if they are in another unit, give --price-unit {likely}"
        )
