"""One page view's auction across all exchanges."""

import asyncio
from collections.abc import Mapping, Sequence
from time import monotonic

from adserver.campaigns.inventory import PageView
from adserver.core.matching import Offer
from adserver.core.money import Micros
from adserver.demand.bid import Bid
from adserver.demand.exchange import Exchange
from adserver.demand.outcomes import BidOutcome, LossReason
from adserver.visitors.privacy import VisitorFields

_MARKUP_ROUNDS = 3


class Auction:
    """The exchanges' bids on one page view, from the request to the win and loss notices.

    The engine picks the winners. `outcomes` says how the call to each exchange ended.
    """

    __slots__ = ("_asked_at", "_bids", "_exchanges", "_markup_due", "_rounds", "outcomes")

    def __init__(self, exchanges: Mapping[str, Exchange]) -> None:
        self._exchanges = exchanges
        self._bids: list[Bid] = []
        self._rounds = 0
        self.outcomes: dict[str, BidOutcome] = {}

    async def run(
        self,
        auction_id: str,
        view: PageView,
        floors: Sequence[Micros | None],
        visitor: VisitorFields,
    ) -> None:
        """Ask all exchanges at once for bids on the slots that have a floor.

        If cancelled, the bids that have come are kept, for `abandon`.
        """
        if not self._exchanges or floors.count(None) == len(floors):
            return

        self._asked_at = monotonic()
        replies: dict[str, list[Bid]] = {name: [] for name in self._exchanges}

        async def ask(exchange: Exchange) -> None:
            outcome, replies[exchange.name] = await exchange.ask(auction_id, view, floors, visitor)
            if outcome:
                self.outcomes[exchange.name] = outcome

        try:
            calls = list(map(ask, self._exchanges.values()))
            await (calls[0] if len(calls) == 1 else asyncio.gather(*calls))
        finally:
            for bids in replies.values():  # In the order of the exchanges, which breaks ties.
                self._bids += bids

    def offers(self) -> list[Offer]:
        """The bids that may still compete."""
        return [bid for bid in self._bids if not bid.fault]

    async def fetch_markup(self, bids: Sequence[Bid]) -> None:
        """Run one round of fetching the markup that these winning bids left out.

        A bid whose markup does not come leaves the auction, with the rest of its group.

        All rounds share one deadline. After it, or the last round, no bid without markup is left.
        """
        if not self._rounds:
            # A slower exchange may have used up the time, through no fault of the winner.
            timeout = max(self._exchanges[bid.exchange].timeout for bid in bids)
            self._markup_due = max(self._asked_at + timeout, monotonic() + timeout / 4)
        self._rounds += 1

        seconds = self._markup_due - monotonic()
        calls = (self._exchanges[bid.exchange].fetch_markup(bid, seconds) for bid in bids)
        for bid, fault in zip(bids, await asyncio.gather(*calls), strict=True):
            if fault:
                self.outcomes[bid.exchange] = fault
                self._drop(bid, fault)

        if self._rounds == _MARKUP_ROUNDS or monotonic() >= self._markup_due:
            for bid in self._bids:
                if not (bid.openrtb.adm or bid.fault):
                    self._drop(bid, BidOutcome.NO_MARKUP)

    def notify(self, winners: Sequence[Offer | None]) -> None:
        """Send every bidder its win or loss notice. The ledger sends the billing notices."""
        for bid in self._bids:
            if bid in winners:
                self._exchanges[bid.exchange].notify(bid, bid.openrtb.nurl, LossReason.WON)
            else:
                self._exchanges[bid.exchange].notify(bid, bid.openrtb.lurl, bid.loss)

    def abandon(self, loss: LossReason) -> None:
        """Tell every bidder that nothing was sold."""
        for bid in self._bids:
            self._exchanges[bid.exchange].notify(bid, bid.openrtb.lurl, loss)

    def _drop(self, bid: Bid, fault: BidOutcome) -> None:
        """Take a bid out of the auction, with the rest of its all-or-nothing group."""
        for other in self._bids:
            if other is bid or (bid.group is not None and other.group == bid.group):
                other.fault = fault
