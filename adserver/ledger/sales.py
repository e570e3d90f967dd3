"""The one way in which a sale is recorded, at its decision or at its beacon."""

import math

from adserver.core.changes import CLICKS, VIEWABLE
from adserver.core.money import to_cpm
from adserver.core.page import Device
from adserver.ledger import events, header_sales
from adserver.ledger.billing import Billing
from adserver.ledger.ledger import Ledger
from adserver.ledger.posting import Posting
from adserver.ledger.sale import HEADER_BIDDING, Sale
from adserver.ledger.sums import Count, Playback, Sums


class Sales:
    """Each method fills in the posting that it is given, so all of it is one commit."""

    def __init__(self, ledger: Ledger, sums: Sums, billing: Billing) -> None:
        self._engine, self._sums, self._billing = ledger.engine, sums, billing

    def record(
        self, sale: Sale, posting: Posting, now: float, device: Device, *also: Count
    ) -> None:
        """Enter the sale in the books and the sums, and its billing notice in the outbox."""
        changes, gain = posting.entry.changes, 0
        if sale.is_paid:
            price, worth = int(sale.price), math.ceil(sale.worth or 0)
            if sale.deferred:
                self._engine.resume(sale.contract, price, worth, now, changes)
            gain = self._engine.book(sale.contract, price, worth, changes)
        self._sums.add(changes, now, sale, "impressions", *also, gain=gain)
        if sale.source == "exchange" and sale.name == HEADER_BIDDING:
            header_sales.count(self._engine.books, changes, sale.bidder, gain)
        if sale.billing_url:
            self._billing.enter(sale, posting, now, device)

    def defer(self, sale: Sale, posting: Posting) -> None:
        """Leave the sale to its beacon."""
        if sale.worth:
            self._engine.defer(math.ceil(sale.worth), posting.entry.changes)

    def render(self, sale: Sale, posting: Posting, now: float, device: Device) -> None:
        if sale.worth is None:
            self._sums.add(posting.entry.changes, now, sale, "rendered")
        else:
            self.record(sale, posting, now, device, "rendered")
        event = events.about(events.ImpressionEvent, sale, now, price=to_cpm(sale.price))
        posting.entry.events.append(event)

    def view(self, sale: Sale, posting: Posting, now: float) -> None:
        self._sums.add(posting.entry.changes, now, sale, "viewable")
        if sale.contract:
            self._engine.books.count(VIEWABLE + sale.contract, 1, posting.entry.changes)
        posting.entry.events.append(events.about(events.ViewEvent, sale, now))

    def click(self, sale: Sale, posting: Posting, now: float) -> None:
        self._sums.add(posting.entry.changes, now, sale, "clicks")
        if sale.contract:
            self._engine.books.count(CLICKS + sale.contract, 1, posting.entry.changes)
        posting.entry.events.append(events.about(events.ClickEvent, sale, now))

    def playback(
        self, sale: Sale, event: Playback, code: int | None, posting: Posting, now: float
    ) -> None:
        self._sums.add(posting.entry.changes, now, sale, event)
        played = events.about(events.PlaybackEvent, sale, now, event=event, code=code)
        posting.entry.events.append(played)
