"""The one way in which a sale is recorded, at its decision or at its beacon."""

import math
from collections.abc import Mapping
from typing import Any

from adserver.campaigns.pricing import BillingTerms
from adserver.core.books import Books
from adserver.core.changes import CLICKS, VIEWABLE, Changes
from adserver.core.money import Micros, to_cpm, to_currency
from adserver.ledger import events
from adserver.ledger.ledger import Ledger
from adserver.ledger.outbox import BillingOutbox
from adserver.ledger.pending_entry import PendingEntry
from adserver.ledger.rollups import OTHER, Count, Playback, RollupWriter
from adserver.ledger.sale import HEADER_BIDDING, Sale
from adserver.visitors.visitor import Device

MOST_BIDDERS = 200

_BIDDERS = "header/bidders"
_IMPRESSIONS = "header/impressions/"
_REVENUE = "header/revenue/"


class SaleRecorder:
    """The recorder of sales and their beacons: in the books, roll-ups, events and outbox.

    Each method adds to the pending entry that it is given, so all of that is stored or none.
    """

    def __init__(self, ledger: Ledger, rollups: RollupWriter, billing: BillingOutbox) -> None:
        self._engine = ledger.engine
        self._contracts = ledger.contracts
        self._rollups = rollups
        self._outbox = billing

    def record(
        self, sale: Sale, pending: PendingEntry, now: float, device: Device, *also: Count
    ) -> None:
        """Book a sale, add it to the roll-ups, and put its billing notice in the outbox.

        `also` are further counts to add to the roll-ups, beside the impression.
        """
        changes = pending.entry.changes
        gain = 0
        if sale.is_paid:
            price = int(sale.price)
            worth = math.ceil(sale.worth or 0)
            if sale.deferred:
                self._engine.resume(sale.contract, price, worth, now, changes)
            gain = self._engine.book(sale.contract, price, worth, changes)

        self._rollups.add(changes, now, sale, "impressions", *also, gain=gain)
        if self._price_per_click(sale) is None:
            self._rollups.add_to_hour(changes, now, sale.source, gain)

        if sale.source == "exchange" and sale.name == HEADER_BIDDING:
            _count_header_sale(self._engine.books, changes, sale.bidder, gain)
        if sale.billing_url:
            self._outbox.enter(sale, pending, now, device)

    def defer(self, sale: Sale, pending: PendingEntry) -> None:
        """Note a sale that will be booked at its impression beacon, if that comes."""
        if sale.worth:
            self._engine.defer(math.ceil(sale.worth), pending.entry.changes)

    def render(self, sale: Sale, pending: PendingEntry, now: float, device: Device) -> None:
        """Record an impression beacon, and book the sale unless its decision did."""
        if sale.worth is None:
            self._rollups.add(pending.entry.changes, now, sale, "rendered")
        else:
            self.record(sale, pending, now, device, "rendered")
        event = events.about(events.ImpressionEvent, sale, now, price=to_cpm(sale.price))
        pending.entry.events.append(event)

    def view(self, sale: Sale, pending: PendingEntry, now: float) -> None:
        """Record a beacon that says that the ad was viewable."""
        self._rollups.add(pending.entry.changes, now, sale, "viewable")
        if sale.contract:
            self._engine.books.count(VIEWABLE + sale.contract, 1, pending.entry.changes)
        pending.entry.events.append(events.about(events.ViewEvent, sale, now))

    def click(self, sale: Sale, pending: PendingEntry, now: float) -> None:
        """Record a click, with its revenue for the hour if the contract is sold by the click."""
        self._rollups.add(pending.entry.changes, now, sale, "clicks")
        if sale.contract:
            self._engine.books.count(CLICKS + sale.contract, 1, pending.entry.changes)
        if cpc := self._price_per_click(sale):
            self._rollups.add_to_hour(pending.entry.changes, now, sale.source, cpc)
        pending.entry.events.append(events.about(events.ClickEvent, sale, now))

    def playback(
        self, sale: Sale, event: Playback, code: int | None, pending: PendingEntry, now: float
    ) -> None:
        """Record a video player's beacon. `code` is the VAST error code, if any."""
        self._rollups.add(pending.entry.changes, now, sale, event)
        played = events.about(events.PlaybackEvent, sale, now, event=event, code=code)
        pending.entry.events.append(played)

    def _price_per_click(self, sale: Sale) -> Micros | None:
        """What a click costs, or None unless the sale's contract is now sold by the click."""
        record = self._contracts.records.get(sale.name) if sale.source == "contract" else None
        if record is None or record.contract.cpc is None:
            return None
        return BillingTerms.of(record.contract).click_price


def _count_header_sale(books: Books, changes: Changes, bidder: str, price: Micros) -> None:
    """Add a sale to its bidder's totals. Bidders after the first MOST_BIDDERS share OTHER."""
    if not books.totals.get(_IMPRESSIONS + bidder):
        if books.totals[_BIDDERS] < MOST_BIDDERS:
            books.count(_BIDDERS, 1, changes)
        else:
            bidder = OTHER
    books.count(_IMPRESSIONS + bidder, 1, changes)
    books.count(_REVENUE + bidder, price, changes)


def header_bidding_totals(totals: Mapping[str, int]) -> dict[str, Any]:
    """The impressions and revenue from header bidding: in all, and by bidder, best first."""
    sold: dict[str, tuple[int, Micros]] = {}
    if totals.get(_BIDDERS):
        for name, impressions in totals.items():
            if impressions and name.startswith(_IMPRESSIONS):
                bidder = name.removeprefix(_IMPRESSIONS)
                sold[bidder] = impressions, totals[_REVENUE + bidder]

    by_revenue = sorted(sold.items(), key=lambda item: -item[1][1])
    return {
        "impressions": sum(impressions for impressions, _ in sold.values()),
        "revenue": to_currency(sum(revenue for _, revenue in sold.values())),
        "bidders": [
            {"name": name, "impressions": impressions, "revenue": to_currency(revenue)}
            for name, (impressions, revenue) in by_revenue
        ],
    }
