"""Bids from an auction in the browser. Nobody can verify them, so they are held at arm's length."""

from collections import deque
from collections.abc import Sequence

from adserver.core.matching import Offer
from adserver.core.money import Micros, to_micros
from adserver.core.page import HeaderBid, Slot
from adserver.core.quote import Quote

_REMEMBERED_SLOTS = 1000
_DOUBTED_SHARE, _FEWEST_DOUBTED = 0.05, 20


class HeaderOffer(Offer, kw_only=True, gc=False):
    bid: HeaderBid


def best_header_bid(slot: Slot, max_cpm: float) -> tuple[HeaderBid, Micros] | None:
    """The highest that fits the slot, with its price as far as that is believed."""
    fitting = (bid for bid in slot.header_bids if bid.size in slot.sizes or not slot.sizes)
    best = max(fitting, key=lambda bid: bid.cpm, default=None)
    return (best, to_micros(min(best.cpm, max_cpm))) if best and best.cpm else None


def header_offers(quote: Quote, max_cpm: float) -> list[Offer]:
    """Those that meet their floors."""
    offers: list[Offer] = []
    for at, (slot, floor) in enumerate(zip(quote.view.slots, quote.floors, strict=True)):
        if floor is not None and (best := best_header_bid(slot, max_cpm)) and best[1] >= floor:
            offers.append(HeaderOffer(at, best[1], bid=best[0]))
    return offers


class Credence:
    """Policies learn of a header bid only up to what one recent slot in twenty has reached.

    So forged bids teach no more than ordinary ones do, unless they are on that many slots.
    """

    def __init__(self) -> None:
        self._recent: deque[Micros] = deque(maxlen=_REMEMBERED_SLOTS)
        self._most: Micros = 0
        self._unsorted = 0

    def believed(self, quote: Quote, offers: Sequence[Offer]) -> list[Offer]:
        best, believed = [0] * len(quote.floors), []
        for offer in offers:
            best[offer.slot] = max(best[offer.slot], offer.price)
            if not isinstance(offer, HeaderOffer) or offer.price <= self._most:
                believed.append(offer)
            elif self._most and self._most >= (quote.floors[offer.slot] or 0):
                believed.append(Offer(offer.slot, self._most))
        self._recent.extend(best)
        self._unsorted += len(best)
        if self._unsorted >= max(_FEWEST_DOUBTED, len(self._recent) // 10):
            ranked, self._unsorted = sorted(self._recent), 0
            doubted = max(_FEWEST_DOUBTED, int(len(ranked) * _DOUBTED_SHARE))
            self._most = max(ranked[:-doubted], default=0)
        return believed
