"""Treat a logged page view as the server would have: its labels, currencies and deals."""

from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import Slot
from adserver.config import Config
from adserver.core.fields import Labels
from adserver.core.money import MAX_MICROS, Micros, to_cpm, to_micros
from adserver.demand.deals import DealIndex
from adserver.demand.header_bids import best_header_bid
from adserver.visitors.visitor import Device


class BidTerms(Struct, gc=False):
    """What a log says of a slot's bid besides its price: its currency and its deal."""

    currency: str | None = None
    deal: str | None = None  # Empty for the open auction, and None where the log does not tell.


class LiveTerms:
    """The server's rules for labels, currency rates, deals and header bids, for a trace."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._config = config
        self._warn = warn
        self._rates = config.rates()
        ignore_case = config.ignore_case
        self._detector = config.new_detector()
        self._exchanges = [
            DealIndex(each.deals, ignore_case=ignore_case) for each in config.exchanges
        ]
        self.has_rates = bool(self._rates)
        self.has_deals = any(each.deals for each in config.exchanges)

    def check_unconverted(self, currencies: Iterable[str]) -> None:
        """Warn if any of these currencies is foreign. For use where no rates are configured."""
        ours = self._config.currency
        if {code.strip().upper() for code in currencies} - {ours, ""}:
            self._warn(
                f"bids in other currencies are taken as {ours}; currency_rates converts them"
            )

    def detected(self, visit: Visit) -> Visit:
        """The visit with the labels that the server would have detected from its device."""
        if not self._detector:
            return visit
        view, _ = self._detector.label(visit.view, visit.view.device or Device())
        return replace(visit, view=view)

    def priced(self, visit: Visit, terms: Sequence[BidTerms]) -> Visit:
        """The visit with the best bid that each slot could take, in our currency.

        `terms` has an item for each slot. Raises ValueError for a bid that cannot be converted.
        """
        slots = list(visit.view.slots)
        floors = list(visit.floors)
        for at, (slot, given) in enumerate(zip(slots, terms, strict=True)):
            prices = (
                self._exchange_price(slot, visit.view.targeting, given),
                self._header_price(slot),
            )
            best = max((price for price in prices if price is not None), default=None)
            slots[at] = replace(slot, bid=None if best is None else to_cpm(best))
            if floors and best is None and slot.bid is not None:
                floors[at] = 0  # A bid that was refused was not hidden.
        return replace(visit, view=replace(visit.view, slots=slots), floors=floors or ())

    def _exchange_price(self, slot: Slot, labels: Labels, given: BidTerms) -> Micros | None:
        """What a slot's logged bid would pay, or None if the server would refuse it."""
        if slot.bid is None:
            return None

        price = to_micros(slot.bid)
        code = (given.currency or self._config.currency).upper()
        if code != self._config.currency:
            if code not in self._rates:
                raise ValueError(f"currency: {code[:16]!r} has no rate in currency_rates")
            price = self._rates[code].to_ours(price)
            if price > MAX_MICROS:
                raise ValueError(f"currency: {slot.bid:g} {code} is above the highest price")

        if given.deal is None or not self.has_deals:
            return price
        offered = [exchange.terms(slot, labels, 0) for exchange in self._exchanges]
        if not given.deal and not all(each.private for each in offered):
            return price
        for deal, floor in filter(None, (each.deals.get(given.deal) for each in offered)):
            if price >= floor:
                return floor if deal.fixed_price else price
        self._warn(
            "some bids are left out, as the server would refuse them: for a deal that is not on "
            "offer, under a deal's floor, or open bids in a private auction"
        )
        return None

    def _header_price(self, slot: Slot) -> Micros | None:
        if not (slot.header_bids and (bidding := self._config.header_bidding)):
            return None
        best = best_header_bid(slot, bidding.max_cpm, self._config.currency, self._rates)
        return best[1] if best else None
