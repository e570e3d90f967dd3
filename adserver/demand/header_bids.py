"""Header bids: those of an auction in the browser. Nobody can verify them, so they are capped."""

from collections import deque
from collections.abc import Sequence
from types import MappingProxyType

from adserver.campaigns.inventory import HeaderBid, PageView, Slot
from adserver.core.matching import Offer
from adserver.core.money import MAX_CPM, Micros, Rates, to_micros
from adserver.core.quote import Quote

_NO_RATES: Rates = MappingProxyType({})
_REMEMBERED_SLOTS = 1000
_OUTLIER_SHARE = 0.05
_FEWEST_OUTLIERS = 20


class HeaderOffer(Offer, kw_only=True, gc=False):
    """A header bid as an offer for a slot, at its capped price in the server's currency."""

    bid: HeaderBid


def best_header_bid(
    slot: Slot, max_cpm: float, currency: str, rates: Rates = _NO_RATES
) -> tuple[HeaderBid, Micros] | None:
    """The highest header bid that fits the slot, with its price capped at `max_cpm`."""

    def price(bid: HeaderBid) -> Micros:
        stated = to_micros(min(bid.cpm, MAX_CPM))
        if bid.currency in (None, currency):
            return stated
        rate = rates.get(bid.currency or "")
        return rate.to_ours(stated) if rate else 0

    fitting = (bid for bid in slot.header_bids if bid.size in slot.sizes or not slot.formats)
    best = max(fitting, key=price, default=None)
    if not (best and price(best)):
        return None
    return best, min(price(best), to_micros(max_cpm))


def header_offers(
    view: PageView, quote: Quote, max_cpm: float, currency: str, rates: Rates = _NO_RATES
) -> list[Offer]:
    """Each slot's best header bid as an offer, if it meets the slot's floor."""
    offers: list[Offer] = []
    for at, (slot, floor) in enumerate(zip(view.slots, quote.floors, strict=True)):
        best = best_header_bid(slot, max_cpm, currency, rates) if slot.header_bids else None
        if best and floor is not None:
            bid, price = best
            if price >= floor:
                offers.append(HeaderOffer(at, price, bid=bid))
    return offers


class OutlierFilter:
    """A ceiling on the header bids that policies learn from.

    It is the price that one recent slot in twenty has reached. So forged bids teach no more than
    ordinary ones do, unless they are on that many slots.
    """

    def __init__(self) -> None:
        self._recent: deque[Micros] = deque(maxlen=_REMEMBERED_SLOTS)
        self._ceiling: Micros = 0
        self._slots_since_ranking = 0

    def capped(self, quote: Quote, offers: Sequence[Offer]) -> list[Offer]:
        """A page's offers with header bids cut to the ceiling, which they then help to set."""
        best = [0] * len(quote.floors)
        capped = []
        for offer in offers:
            best[offer.slot] = max(best[offer.slot], offer.price)
            if not isinstance(offer, HeaderOffer) or offer.price <= self._ceiling:
                capped.append(offer)
            elif self._ceiling and self._ceiling >= (quote.floors[offer.slot] or 0):
                capped.append(Offer(offer.slot, self._ceiling))

        self._recent.extend(best)
        self._slots_since_ranking += len(best)
        if self._slots_since_ranking >= max(_FEWEST_OUTLIERS, len(self._recent) // 10):
            ranked = sorted(self._recent)
            self._slots_since_ranking = 0
            outliers = max(_FEWEST_OUTLIERS, int(len(ranked) * _OUTLIER_SHARE))
            self._ceiling = max(ranked[:-outliers], default=0)
        return capped
