"""The client of one ad exchange: its bid requests, and the notices about its bids."""

import re
from collections.abc import Callable, Sequence
from time import monotonic

from adserver.campaigns.inventory import PageView
from adserver.config.schema import Config, ExchangeConfig
from adserver.core.money import Micros
from adserver.demand.bid import Bid
from adserver.demand.bid_markup import markup_fault
from adserver.demand.bid_request import BidRequestWriter
from adserver.demand.bid_response import BidReader
from adserver.demand.deals import DealIndex
from adserver.demand.health import CircuitBreaker, ErrorLog, TimeoutMargin
from adserver.demand.http.connection import HttpFailure
from adserver.demand.http.endpoint import Endpoint
from adserver.demand.http.pool import ConnectionPool
from adserver.demand.notice_hosts import NoticeHosts, why_refused
from adserver.demand.notices import NoticeSender, OutgoingNotice
from adserver.demand.outcomes import BidOutcome, LossReason
from adserver.visitors.privacy import VisitorFields

NOTICE_RESULTS = "sent", "failed", "refused", "dropped"

_ORDINARY = BidOutcome.BID, BidOutcome.NO_BID, BidOutcome.BELOW_FLOOR, BidOutcome.BELOW_DEAL_FLOOR
_NOT_MARKUP = "image/", "video/", "audio/", "application/javascript", "text/javascript"
_TAG = re.compile("<[A-Za-z!]")  # A notice that only says "OK" has sent no ad.


class Exchange:
    """One configured exchange, with its deals, its circuit breaker and its log of errors.

    `count_notice` is told one of NOTICE_RESULTS for each notice.
    """

    def __init__(
        self,
        config: Config,
        exchange: ExchangeConfig,
        pool: ConnectionPool,
        notices: NoticeSender,
        errors: ErrorLog,
        count_notice: Callable[[str], None],
    ) -> None:
        self.name = exchange.name
        self.timeout = exchange.timeout_ms / 1000
        self.breaker = CircuitBreaker()
        self.margin = TimeoutMargin(exchange.timeout_ms, exchange.tmax_ms)
        self.hosts = NoticeHosts(exchange.url, exchange.notice_hosts)
        self.errors = errors
        self._pool = pool
        self._notices = notices
        self._count_notice = count_notice

        headers = {"content-type": "application/json", "x-openrtb-version": exchange.openrtb}
        headers |= {name.lower(): value for name, value in exchange.headers.items()}
        self._endpoint = Endpoint(exchange.url, headers)
        self._writer = BidRequestWriter(config, exchange)
        self._reader = BidReader(
            exchange.name, config.currency, config.auction, self.hosts, config.rates()
        )
        self._deals = (
            DealIndex(exchange.deals, ignore_case=config.ignore_case) if exchange.deals else None
        )

    async def ask(
        self,
        auction_id: str,
        view: PageView,
        floors: Sequence[Micros | None],
        visitor: VisitorFields,
    ) -> tuple[BidOutcome | None, list[Bid]]:
        """Send a page view's bid request, and return its outcome and its bids.

        It never raises for what an exchange does, and never outlasts the time-out. There is no
        outcome if its deals leave nothing to offer it.
        """
        slot_deals = None
        if self._deals:
            slot_deals = [
                self._deals.terms(slot, view.targeting, floor or 0)
                for slot, floor in zip(view.slots, floors, strict=True)
            ]
            floors = [
                None if deals.is_closed else floor
                for deals, floor in zip(slot_deals, floors, strict=True)
            ]
            if floors.count(None) == len(floors):
                return None, []

        asked_at = monotonic()
        tmax = self.margin.tmax
        if not self.breaker.allows(asked_at):
            return BidOutcome.BREAKER_OPEN, []

        request = self._writer.write(auction_id, view, floors, visitor, tmax, slot_deals)
        reply = await self._pool.request(self._endpoint, request, self.timeout)
        if isinstance(reply, HttpFailure):
            self._note_failure(reply, tmax)
            return BidOutcome(reply.kind), []

        if reply.status >= 500:
            self.breaker.failed(monotonic())
        else:
            self.breaker.succeeded()
            self.margin.answered(tmax, (monotonic() - asked_at) * 1000)
        if reply.status == 204:
            return BidOutcome.NO_BID, []
        if reply.status != 200:
            self.errors.note(f"status {reply.status}", reply.body[:1024].decode(errors="replace"))
            return BidOutcome.HTTP_ERROR, []

        outcome, bids = self._reader.read(reply.body, auction_id, view.slots, floors, slot_deals)
        for bid in bids:
            if bid.fault is BidOutcome.UNBILLABLE and bid.billing_url and not bid.permit:
                self.errors.note("a bid could not be billed", why_refused(bid.billing_url))
        if outcome not in _ORDINARY and outcome is not BidOutcome.UNBILLABLE:
            self.errors.note(f"a reply was refused as {outcome}", "")
        return outcome, bids

    def notify(self, bid: Bid, url: str | None, loss: LossReason) -> None:
        """Send a win or a loss notice, once."""
        notice = self._notice(bid.expand(url, loss)) if url else None
        if notice and not self._notices.send(notice, billing=False):
            self._count_notice("dropped")

    def note_notice(self, failure: HttpFailure | None, kind: str = "win or loss") -> None:
        """Count a notice as sent or failed, and log a failure."""
        self._count_notice("failed" if failure else "sent")
        if failure:
            self.errors.note(f"a {kind} notice failed", failure.cause)

    async def fetch_markup(self, bid: Bid, seconds: float) -> BidOutcome | None:
        """Call the win notice for the markup that the bid left out. Returns any fault."""
        notice = self._notice(bid.expand(bid.openrtb.nurl or ""))
        bid.openrtb.nurl = None
        reply = await self._notices.fetch(notice, seconds) if notice else None
        if reply is None or isinstance(reply, HttpFailure) or reply.status != 200:
            return BidOutcome.NO_MARKUP
        if reply.content_type.startswith(_NOT_MARKUP):
            return BidOutcome.WRONG_FORMAT

        bid.openrtb.adm = reply.body.decode(errors="replace").strip()
        if bid.openrtb.adm and (fault := markup_fault(bid)):
            return fault
        is_parsed = bid.ad is not None and bid.ad.content is not None
        return None if is_parsed or _TAG.search(bid.openrtb.adm) else BidOutcome.NO_MARKUP

    def _note_failure(self, failure: HttpFailure, tmax: int) -> None:
        """Log a failed bid request, and hold it against the exchange if that is to blame."""
        if not (failure.ours or failure.stale):
            self.breaker.failed(monotonic())
            if failure.kind == "timeout":
                self.margin.timed_out(tmax)

        if failure.ours:
            self.errors.note("this server is short of time or sockets", failure.cause)
        else:
            self.errors.note("a bid request failed", failure.cause)

    def _notice(self, url: str) -> OutgoingNotice | None:
        if permit := self.hosts.permit(url):
            return OutgoingNotice(url, permit, self.hosts, self.note_notice)
        self._count_notice("refused")
        self.errors.note("a notice was not sent", why_refused(url))
        return None
