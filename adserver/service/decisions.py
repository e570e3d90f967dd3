"""One page view from request to answer: quote, auction, settle, store."""

import os
from typing import Any

from adserver.core.changes import Changes
from adserver.core.explain import explain
from adserver.core.matching import Offer
from adserver.core.page import PageView
from adserver.core.quote import Quote, Settlement, held_offers
from adserver.errors import InvalidInputError
from adserver.exchange.auction import Auction
from adserver.exchange.bid_response import Bid
from adserver.service import events
from adserver.service.ads import AdWriter, Decision
from adserver.service.caps import Caps
from adserver.service.context import Context
from adserver.service.privacy import Visitor, apply_privacy, truncated_address
from adserver.service.tracking import Tracking
from adserver.validation import check_contracts_named

OUTCOMES = "outcomes/"  # Totals are named outcomes/<exchange>/<outcome>.

_NOBODY: dict[str, str] = {}


class Decisions:
    def __init__(self, context: Context, tracking: Tracking) -> None:
        config = context.config
        self._context = context
        self._replica = context.replica
        self._on_render = config.count_on == "render"
        hold_seconds = config.server.impression_ttl_seconds if self._on_render else None
        self._caps = Caps(context.replica, hold_seconds)
        self._ads = AdWriter(context, tracking, self._caps)

    async def decide(self, view: PageView, visitor: Visitor) -> Decision:
        """Returns only what the store holds. No lock is held while the exchanges answer."""
        now = self._context.clock()
        audience, user = apply_privacy(view, visitor)
        quote = await self._quote(view, user, now)
        decision_id = os.urandom(12).hex()
        auction = Auction(self._context.exchanges)
        await auction.run(decision_id, view, quote.floors, audience)
        try:
            decision, settlement = await self._settle(
                decision_id, quote, auction, visitor, user, now
            )
        except BaseException:
            auction.abandon()
            raise
        auction.notify([award.offer for award in settlement.awards], bill=not self._on_render)
        return decision

    async def explain(self, view: PageView, visitor: Visitor) -> list[dict[str, Any]]:
        await self._replica.sync()
        quote = await self._quote(view, apply_privacy(view, visitor)[1], self._context.clock())
        return explain(self._replica.engine, quote, held_offers(quote))

    async def _quote(self, view: PageView, user: str | None, now: float) -> Quote:
        self._replica.require_healthy()
        _check(view)
        check_contracts_named(view, self._replica.records)
        barred = _NOBODY
        if capped := self._caps.to_check(view, now):
            barred = await self._caps.reached(capped, user, now)
        return self._replica.engine.quote(view, now, barred)

    async def _settle(
        self,
        decision_id: str,
        quote: Quote,
        auction: Auction,
        visitor: Visitor,
        user: str | None,
        now: float,
    ) -> tuple[Decision, Settlement]:
        """Choose again for as long as a winner's markup fails to come, or a cap is refused."""
        while True:
            offers = held_offers(quote) + auction.offers()
            settlement = self._replica.engine.choose(quote, offers)
            unwritten, claims, claimants = [], [], []
            for award in settlement.awards:
                if contract := award.contract:
                    for claim in self._caps.claims(contract, user, now):
                        claims.append(claim)
                        claimants.append(contract.id)
                elif isinstance(award.offer, Bid) and not award.offer.wire.adm:
                    unwritten.append(award.offer)
            if unwritten:
                await auction.fetch_markup(unwritten)
                continue

            decision = self._ads.write(decision_id, quote, settlement, visitor.base_url, now)
            entry, stored = self._replica.entry(claims)
            self._book(decision, quote, offers, settlement, entry.changes, now)
            for exchange, outcome in auction.outcomes.items():
                self._replica.engine.books.count(
                    f"{OUTCOMES}{exchange}/{outcome}", 1, entry.changes
                )
            entry.events.append(_event(decision, now))
            refused = await stored
            if refused is None:
                return decision, settlement
            quote.bar({claimants[refused]: "cap"})

    def _book(
        self,
        decision: Decision,
        quote: Quote,
        offers: list[Offer],
        settlement: Settlement,
        changes: Changes,
        now: float,
    ) -> None:
        engine, rollups = self._replica.engine, self._context.rollups
        engine.count_page(quote, settlement, changes)
        for ad, award in zip(decision.ads, settlement.awards, strict=True):
            if self._on_render and ad.source != "none":
                engine.defer(award.worth, changes)
                continue
            gain = 0
            if award.contract or award.offer:
                gain = engine.book(ad.contract, award.price, award.worth, changes)
            rollups.add_impression(changes, now, ad.source, ad.contract or ad.exchange or "", gain)
        engine.policy.observe(engine.books, quote, offers)


def _check(view: PageView) -> None:
    for at, slot in enumerate(view.slots):
        if not slot.sizes:
            raise InvalidInputError(f"slots[{at}].sizes", "must list at least one size")
    if view.device and view.device.ip and not truncated_address(view.device.ip):
        raise InvalidInputError("device.ip", "is not an IP address")


def _event(decision: Decision, now: float) -> bytes:
    ads = [
        events.AdRecord(ad.slot, ad.source, ad.contract, ad.price or 0.0, ad.reserve, ad.exchange)
        for ad in decision.ads
    ]
    return events.encode(events.DecisionEvent(decision.id, now, ads))
