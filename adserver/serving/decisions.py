"""One page view from request to answer: quote, auction, settle, store."""

import logging
from functools import partial
from random import Random
from time import time_ns
from typing import Any

from msgspec import Struct

from adserver.campaigns.creatives import BANNER
from adserver.campaigns.inventory import PageView
from adserver.campaigns.limits.base import LimitedPage
from adserver.campaigns.limits.combined import LimitClaim
from adserver.config import Config
from adserver.core.matching import Offer
from adserver.core.quote import Quote, Settlement, offers_in_request
from adserver.demand.auction import Auction
from adserver.demand.bid import Bid
from adserver.demand.header_bids import OutlierFilter, header_offers
from adserver.demand.outcomes import LossReason
from adserver.errors import InvalidInputError
from adserver.inputs.validation import check_contracts_named
from adserver.ledger.pending_entry import PendingEntry
from adserver.serving.ads import AdWriter, Decision, decision_event, no_ads
from adserver.serving.context import Context
from adserver.serving.explain import explain
from adserver.serving.limit_checks import PendingClaims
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

_MOST_WAITS = 8  # For the outcome of other pages' claims.


class _PageInFlight(Struct):
    """All that is known of one page view while it is being decided."""

    id: str
    view: PageView
    visitor: Visitor
    detected: Detected | None
    now: float
    for_limits: LimitedPage
    auction: Auction
    pending: PendingEntry | None = None  # Once its winners have been entered in the ledger.


class DecisionService:
    """The service that decides page views. `decide` is the whole path, in order."""

    def __init__(self, context: Context, tracker: Tracker) -> None:
        self.shedder = LoadShedder()
        self._context = context
        self._ledger = context.ledger
        self._limit_checks = context.limit_checks
        self._counts_on_render = context.config.count_on == "render"
        self._ads = AdWriter(context, tracker)
        self._pending_claims = PendingClaims()
        self._random_bits = Random().getrandbits
        self._outliers = OutlierFilter()
        self._warned_of_currency = False

    async def decide(self, view: PageView, visitor: Visitor, *, may_refuse: bool) -> Decision:
        """Decide one page view, and return its ads once the store holds the sales.

        No lock is held while the exchanges answer. Cancelled before its winners are entered, it
        books nothing, and bidders hear that they lost. Cancelled later, it is booked, billed and
        notified as if it had returned.
        """
        page = self._identify(view, visitor)
        if visitor.is_machine(view.device):
            return self._unserved(page, "crawler")

        admitted_at = self.shedder.enter(len(view.slots)) if may_refuse else None
        try:
            barred = await self._limit_checks.reached(page.for_limits)
            quote = self._ledger.engine.quote(page.view, page.now, barred)
            if not _has_left(visitor):
                browser = visitor.device(view.device)
                fields = visitor_fields(visitor, browser, view.privacy, view.url, page.detected)
                await page.auction.run(page.id, page.view, quote.floors, fields)
            return await self._settle(page, quote)
        except BaseException as error:
            loss = LossReason.INTERNAL_ERROR if isinstance(error, Exception) else LossReason.EXPIRED
            if page.pending:
                page.pending.then(partial(_abandon_unless_stored, page.auction, loss))
            else:
                page.auction.abandon(loss)
            raise
        finally:
            if admitted_at is not None:
                self.shedder.leave(len(view.slots), admitted_at)

    async def explain(self, view: PageView, visitor: Visitor) -> list[dict[str, Any]]:
        """Why each contract would or would not get each slot. No exchange is asked."""
        await self._ledger.sync()
        page = self._identify(view, visitor)
        barred = await self._limit_checks.reached(page.for_limits)
        quote = self._ledger.engine.quote(page.view, page.now, barred, trial=True)
        offers = offers_in_request(quote) + self._header_offers(page, quote)
        return explain(self._ledger.engine, quote, offers)

    def _identify(self, view: PageView, visitor: Visitor) -> _PageInFlight:
        """Check the request, and work out who is looking."""
        context = self._context
        self._ledger.require_healthy()
        _check(view, context.config)

        detected = None
        if context.detector:
            browser = visitor.device(view.device)
            headers = visitor.headers_about(view.device)
            view, detected = context.detector.label(view, browser, headers)

        check_contracts_named(view, self._ledger.contracts.records)
        user = usable_user(view.user, view.privacy, opted_out=visitor.gpc or visitor.dnt)
        now = context.clock()
        for_limits = self._limit_checks.page(view, user, now)

        # Ids in order of time keep what is stored by id on few pages of an index.
        page_id = f"{time_ns() // 1_000_000:011x}{self._random_bits(52):013x}"
        auction = Auction(context.exchanges)
        return _PageInFlight(page_id, view, visitor, detected, now, for_limits, auction)

    async def _settle(self, page: _PageInFlight, quote: Quote) -> Decision:
        """Choose the winners and store them. Choose again if markup or a claim is refused."""
        engine = self._ledger.engine
        waits = 0
        while not _has_left(page.visitor):
            self._ledger.require_healthy()

            # A tie goes to the first, so the bids that cannot be verified come last.
            offers = (
                offers_in_request(quote) + page.auction.offers() + self._header_offers(page, quote)
            )
            settlement = engine.choose(quote, offers)
            claims = self._limit_checks.limits.claims(settlement.awards, page.for_limits)
            bids = (award.offer for award in settlement.awards if isinstance(award.offer, Bid))
            without_markup = [bid for bid in bids if not bid.openrtb.adm]

            if waits < _MOST_WAITS and self._pending_claims.could_change(
                engine.books, quote, page.for_limits, claims
            ):
                waits += 1
                await self._ledger.sync()
                quote.bar(await self._limit_checks.reached(page.for_limits))
            elif without_markup:
                await page.auction.fetch_markup(without_markup)
            else:
                decision, page.pending = self._enter_in_ledger(page, quote, settlement, claims)
                refused_at = await page.pending.commit_outcome()
                if refused_at is None:
                    self._learn(page, quote, offers)
                    return decision

                refused = claims[refused_at]
                position = engine.books.catalog.position[refused.contract_id]
                quote.bar({refused.limit_name: 1 << position})
        return self._unserved(page, "abandoned")

    def _enter_in_ledger(
        self, page: _PageInFlight, quote: Quote, settlement: Settlement, claims: list[LimitClaim]
    ) -> tuple[Decision, PendingEntry]:
        """Enter the page in the ledger. All that is sent about it follows from that commit."""
        engine = self._ledger.engine
        visitor = page.visitor
        at_beacon = self._counts_on_render or visitor.prefetching
        decision, sales = self._ads.write(
            page.id, page.view, quote, settlement, visitor.base_url, page.now, at_beacon=at_beacon
        )
        billed_now = not at_beacon and any(sale.billing_url for sale in sales)
        device = shared_device(visitor.device(page.view.device)) if billed_now else NO_DEVICE

        pending = self._ledger.new_entry([each.claim for each in claims])
        changes = pending.entry.changes
        engine.count_page(quote, settlement, changes)
        for sale in sales:
            if sale.deferred:
                self._context.sales.defer(sale, pending)
            else:
                self._context.sales.record(sale, pending, page.now, device)

        for exchange, outcome in page.auction.outcomes.items():
            engine.books.count(f"{OUTCOMES}{exchange}/{outcome}", 1, changes)
        pending.entry.events.append(decision_event(decision, sales, page.now))

        self._pending_claims.add(pending, claims)
        if page.auction.outcomes:
            pending.then(partial(_notify_if_stored, page.auction, settlement))
        return decision, pending

    def _learn(self, page: _PageInFlight, quote: Quote, offers: list[Offer]) -> None:
        """Show a stored page to the policy and to the traffic sample."""
        engine = self._ledger.engine
        if self._context.config.header_bidding:
            offers = self._outliers.capped(quote, offers)
        engine.policy.observe(engine.books, quote, offers)
        has_user_key = page.for_limits.viewer is not None
        self._context.sampler.observe(page.view, quote.floors, offers, page.now, has_user_key)

    def _header_offers(self, page: _PageInFlight, quote: Quote) -> list[Offer]:
        config = self._context.config
        if not config.header_bidding:
            return []

        named = {bid.currency for slot in page.view.slots for bid in slot.header_bids}
        foreign = named - {None, config.currency}
        rates = config.rates() if foreign else {}
        if foreign - rates.keys() and not self._warned_of_currency:
            self._warned_of_currency = True
            known = " or ".join([config.currency, *rates])
            log.warning("header bids that are not in %s are ignored", known)

        max_cpm = config.header_bidding.max_cpm
        return header_offers(page.view, quote, max_cpm, config.currency, rates)

    def _unserved(self, page: _PageInFlight, reason: str) -> Decision:
        """Count a page that gets no ads, tell any bidders, and return its empty answer."""
        self._context.counters.add(f"unserved/{reason}")
        page.auction.abandon(LossReason.EXPIRED)
        return no_ads(page.id, page.view.slots)


def _notify_if_stored(auction: Auction, settlement: Settlement, stored: bool) -> None:
    if stored:
        auction.notify([award.offer for award in settlement.awards])


def _abandon_unless_stored(auction: Auction, loss: LossReason, stored: bool) -> None:
    if not stored:
        auction.abandon(loss)


def _has_left(visitor: Visitor) -> bool:
    return visitor.has_left is not None and visitor.has_left()


def _check(view: PageView, config: Config) -> None:
    """Raise InvalidInputError for what the schema of a page view cannot rule out."""
    for at, slot in enumerate(view.slots):
        asked = slot.ad_formats
        if not asked:
            raise InvalidInputError(f"slots[{at}].sizes", "must list at least one size")
        for ad_format in asked:
            if not ad_format.shares_slots and len(asked) > 1:
                others = [each for each in reversed(asked) if each is not ad_format]
                fields = ["sizes" if each is BANNER else each.name for each in others]
                cause = f"does not go with {' or '.join(fields)}"
                raise InvalidInputError(f"slots[{at}].{ad_format.name}", cause)
        if slot.header_bids and not config.header_bidding:
            raise InvalidInputError(f"slots[{at}].header_bids", NO_HEADER_BIDDING)

    if view.device and view.device.ip and not truncated_address(view.device.ip):
        raise InvalidInputError("device.ip", "is not an IP address")
