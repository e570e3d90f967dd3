"""Bids from an auction in the browser. Nobody can verify them, so they are held at arm's length."""

from collections import deque
from collections.abc import Sequence
from types import MappingProxyType

from adserver.campaigns.inventory import HeaderBid, PageView, Slot
from adserver.core.matching import Offer
from adserver.core.money import MAX_CPM, Micros, Rates, to_micros
from adserver.core.quote import Quote

_NO_RATES: Rates = MappingProxyType({})
_REMEMBERED_SLOTS = 1000
_DOUBTED_SHARE = 0.05
_FEWEST_DOUBTED = 20


class HeaderOffer(Offer, kw_only=True, gc=False):
    bid: HeaderBid


def best_header_bid(
    slot: Slot, max_cpm: float, currency: str, rates: Rates = _NO_RATES
) -> tuple[HeaderBid, Micros] | None:
    """The highest that fits the slot, with its price as far as that is believed."""

    def price(bid: HeaderBid) -> Micros:
        stated = to_micros(min(bid.cpm, MAX_CPM))
        if bid.currency in (None, currency):
            return stated
        return rate.to_ours(stated) if (rate := rates.get(bid.currency or "")) else 0

    fitting = (bid for bid in slot.header_bids if bid.size in slot.sizes or not slot.formats)
    best = max(fitting, key=price, default=None)
    return (best, min(price(best), to_micros(max_cpm))) if best and price(best) else None


def header_offers(
    view: PageView, quote: Quote, max_cpm: float, currency: str, rates: Rates = _NO_RATES
) -> list[Offer]:
    """Those that meet their floors."""
    offers: list[Offer] = []
    for at, (slot, floor) in enumerate(zip(view.slots, quote.floors, strict=True)):
        best = best_header_bid(slot, max_cpm, currency, rates) if slot.header_bids else None
        if best and floor is not None and best[1] >= floor:
            offers.append(HeaderOffer(at, best[1], bid=best[0]))
    return offers


class OutlierFilter:
    """Policies learn of a header bid only up to what one recent slot in twenty has reached.

    So forged bids teach no more than ordinary ones do, unless they are on that many slots.
    """

    def __init__(self) -> None:
        self._recent: deque[Micros] = deque(maxlen=_REMEMBERED_SLOTS)
        self._most: Micros = 0
        self._unsorted = 0

    def capped(self, quote: Quote, offers: Sequence[Offer]) -> list[Offer]:
        best = [0] * len(quote.floors)
        capped = []
        for offer in offers:
            best[offer.slot] = max(best[offer.slot], offer.price)
            if not isinstance(offer, HeaderOffer) or offer.price <= self._most:
                capped.append(offer)
            elif self._most and self._most >= (quote.floors[offer.slot] or 0):
                capped.append(Offer(offer.slot, self._most))
        self._recent.extend(best)
        self._unsorted += len(best)
        if self._unsorted >= max(_FEWEST_DOUBTED, len(self._recent) // 10):
            ranked = sorted(self._recent)
            self._unsorted = 0
            doubted = max(_FEWEST_DOUBTED, int(len(ranked) * _DOUBTED_SHARE))
            self._most = max(ranked[:-doubted], default=0)
        return capped
