"""One page view from request to answer: quote, auction, settle, store."""

import logging
from functools import partial
from random import Random
from time import time_ns
from typing import Any

from msgspec import Struct

from adserver.config import Config
from adserver.core.claims import Claim
from adserver.core.eligibility import Barred
from adserver.core.matching import Offer
from adserver.core.page import PageView
from adserver.core.quote import Quote, Settlement, held_offers
from adserver.demand.auction import Auction
from adserver.demand.bid import Bid
from adserver.demand.header_bids import OutlierFilter, header_offers
from adserver.demand.outcomes import LossReason
from adserver.errors import InvalidInputError
from adserver.inputs.validation import check_contracts_named
from adserver.ledger import caps
from adserver.ledger.caps import Caps
from adserver.ledger.pending_entry import PendingEntry
from adserver.serving.ads import AdWriter, Decision, decision_event, no_ads
from adserver.serving.context import Context
from adserver.serving.explain import explain
from adserver.serving.limit_checks import CapReadings, PendingClaims
from adserver.serving.load_shedding import LoadShedder
from adserver.serving.tracking import Tracker
from adserver.visitors.detection import Detected
from adserver.visitors.privacy import (
    NO_DEVICE,
    shared_device,
    truncated_address,
    usable_user,
    visitor_fields,
)
from adserver.visitors.visitor import Visitor

log = logging.getLogger(__name__)

OUTCOMES = "outcomes/"  # Totals are named outcomes/<exchange>/<outcome>.
UNSERVED = "crawler", "abandoned"  # Why a page got no ads and was not booked.

NO_HEADER_BIDDING = "needs a [header_bidding] section in the configuration"

_MOST_WAITS = 8


class _PageInFlight(Struct):
    id: str
    view: PageView
    visitor: Visitor
    readings: CapReadings
    now: float
    auction: Auction
    detected: Detected | None
    pending: PendingEntry | None = None


class DecisionService:
    def __init__(self, context: Context, tracking: Tracker) -> None:
        config = context.config
        self.shedder = LoadShedder()
        self._context = context
        self._ledger = context.ledger
        self._on_render = config.count_on == "render"
        secret, hold_seconds = context.ledger.store.secret, config.server.impression_ttl_seconds
        self._caps = Caps(secret, hold_seconds, only_video=not self._on_render)
        self._ads = AdWriter(context, tracking, self._caps)
        self._pending_claims = PendingClaims()
        self._random_bits = Random().getrandbits
        self._outliers = OutlierFilter()
        self._told_of_currency = False

    async def decide(self, view: PageView, visitor: Visitor, *, may_refuse: bool) -> Decision:
        """Returns only what the store holds. No lock is held while the exchanges answer.

        Cancelled before its winners are entered, it books nothing, and bidders hear that they
        lost. Cancelled later, it is booked, billed and notified as if it had returned.
        """
        page = self._begin(view, visitor)
        if visitor.is_machine(view.device):
            return self._unserved(page, "crawler")
        entered = self.shedder.enter(len(view.slots)) if may_refuse else None
        try:
            quote = self._ledger.engine.quote(page.view, page.now, await self._caps_reached(page))
            if not _has_left(visitor):
                audience = visitor_fields(view, visitor, page.detected)
                await page.auction.run(page.id, page.view, quote.floors, audience)
            return await self._settle(page, quote)
        except BaseException as error:
            loss = LossReason.INTERNAL_ERROR if isinstance(error, Exception) else LossReason.EXPIRED
            if page.pending:
                page.pending.then(partial(_abandon_unless_stored, page.auction, loss))
            else:
                page.auction.abandon(loss)
            raise
        finally:
            if entered is not None:
                self.shedder.leave(len(view.slots), entered)

    async def explain(self, view: PageView, visitor: Visitor) -> list[dict[str, Any]]:
        await self._ledger.sync()
        page = self._begin(view, visitor)
        quote = self._ledger.engine.quote(
            page.view, page.now, await self._caps_reached(page), trial=True
        )
        return explain(self._ledger.engine, quote, held_offers(quote) + self._header_offers(quote))

    def _begin(self, view: PageView, visitor: Visitor) -> _PageInFlight:
        self._ledger.require_healthy()
        _check(view, self._context.config)
        detected = None
        if detector := self._context.detector:
            view, detected = detector.label(
                view, visitor.device(view.device), visitor.proxy_headers
            )
        check_contracts_named(view, self._ledger.contracts.records)
        user = usable_user(view, opted_out=visitor.gpc or visitor.dnt)
        readings = CapReadings(self._caps.viewer(user) if user else None)
        now, auction = self._context.clock(), Auction(self._context.exchanges)
        # Ids in order of time keep what is stored by id on few pages of an index.
        page_id = f"{time_ns() // 1_000_000:011x}{self._random_bits(52):013x}"
        return _PageInFlight(page_id, view, visitor, readings, now, auction, detected)

    def _header_offers(self, quote: Quote) -> list[Offer]:
        config = self._context.config
        if not config.header_bidding:
            return []
        named = {bid.currency for slot in quote.view.slots for bid in slot.header_bids}
        foreign = named - {None, config.currency}
        rates = config.rates() if foreign else {}
        if foreign - rates.keys() and not self._told_of_currency:
            self._told_of_currency = True
            log.warning(
                "header bids that are not in %s are ignored", " or ".join([config.currency, *rates])
            )
        return header_offers(quote, config.header_bidding.max_cpm, config.currency, rates)

    def _unserved(self, page: _PageInFlight, reason: str) -> Decision:
        self._context.counters.add(f"unserved/{reason}")
        page.auction.abandon(LossReason.EXPIRED)
        return no_ads(page.id, page.view.slots)

    async def _caps_reached(self, page: _PageInFlight) -> Barred:
        return await page.readings.take(self._ledger, self._caps, page.view, page.now)

    async def _settle(self, page: _PageInFlight, quote: Quote) -> Decision:
        """Choose again for as long as a winner's markup fails to come, or a cap is refused."""
        engine, auction, waits = self._ledger.engine, page.auction, 0
        viewer = page.readings.viewer
        while not _has_left(page.visitor):
            self._ledger.require_healthy()
            # A tie goes to the first, so the bids that cannot be verified come last.
            offers = held_offers(quote) + auction.offers() + self._header_offers(quote)
            settlement = engine.choose(quote, offers)
            claims = self._caps.claims(settlement.awards, page.view, viewer, page.now)
            bids = (award.offer for award in settlement.awards if isinstance(award.offer, Bid))
            unwritten = [bid for bid in bids if not bid.wire.adm]
            if waits < _MOST_WAITS and self._pending_claims.matter(
                engine.books, quote, claims, page.readings.seen_at_most
            ):
                waits += 1
                await self._ledger.sync()
                quote.bar(await self._caps_reached(page))
            elif unwritten:
                await auction.fetch_markup(unwritten)
            else:
                decision, page.pending = self._post(page, quote, settlement, claims)
                refused = await page.pending.commit_outcome()
                if refused is None:
                    if self._context.config.header_bidding:
                        offers = self._outliers.capped(quote, offers)
                    engine.policy.observe(engine.books, quote, offers)
                    self._context.sampler.observe(quote, offers, page.now, bool(viewer))
                    return decision
                contract_id, claim = claims[refused]
                quote.bar({caps.name_of(claim): 1 << engine.books.catalog.position[contract_id]})
        return self._unserved(page, "abandoned")

    def _post(
        self,
        page: _PageInFlight,
        quote: Quote,
        settlement: Settlement,
        claims: list[tuple[str, Claim]],
    ) -> tuple[Decision, PendingEntry]:
        """Enter the page in the ledger. All that is sent about it follows from that commit."""
        engine, sales, visitor = self._ledger.engine, self._context.sales, page.visitor
        at_beacon = self._on_render or visitor.prefetching
        decision, sold = self._ads.write(
            page.id, quote, settlement, visitor.base_url, page.now, at_beacon=at_beacon
        )
        billed_now = not at_beacon and any(sale.billing_url for sale in sold)
        device = shared_device(visitor.device(page.view.device)) if billed_now else NO_DEVICE

        pending = self._ledger.post([claim for _, claim in claims])
        changes = pending.entry.changes
        engine.count_page(quote, settlement, changes)
        for sale in sold:
            if sale.deferred:
                sales.defer(sale, pending)
            else:
                sales.record(sale, pending, page.now, device)
        for exchange, outcome in page.auction.outcomes.items():
            engine.books.count(f"{OUTCOMES}{exchange}/{outcome}", 1, changes)
        pending.entry.events.append(decision_event(decision, sold, page.now))
        self._pending_claims.add(pending, claims)
        if page.auction.outcomes:
            pending.then(partial(_notify_if_stored, page.auction, settlement))
        return decision, pending


def _notify_if_stored(auction: Auction, settlement: Settlement, stored: bool) -> None:
    if stored:
        auction.notify([award.offer for award in settlement.awards])


def _abandon_unless_stored(auction: Auction, loss: LossReason, stored: bool) -> None:
    if not stored:
        auction.abandon(loss)


def _has_left(visitor: Visitor) -> bool:
    return visitor.has_left is not None and visitor.has_left()


def _check(view: PageView, config: Config) -> None:
    for at, slot in enumerate(view.slots):
        if not (slot.sizes or slot.video or slot.native):
            raise InvalidInputError(f"slots[{at}].sizes", "must list at least one size")
        if slot.video and (slot.sizes or slot.native):
            raise InvalidInputError(f"slots[{at}].video", "does not go with sizes or native")
        if slot.header_bids and not config.header_bidding:
            raise InvalidInputError(f"slots[{at}].header_bids", NO_HEADER_BIDDING)
    if view.device and view.device.ip and not truncated_address(view.device.ip):
        raise InvalidInputError("device.ip", "is not an IP address")
