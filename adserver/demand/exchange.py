"""One exchange, as the auction sees it."""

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
    """`count_notice` is told one of NOTICE_RESULTS for each notice."""

    def __init__(
        self,
        config: Config,
        exchange: ExchangeConfig,
        transport: ConnectionPool,
        notices: NoticeSender,
        troubles: ErrorLog,
        count_notice: Callable[[str], None],
    ) -> None:
        self.name = exchange.name
        self.timeout = exchange.timeout_ms / 1000
        self.breaker = CircuitBreaker()
        self.margin = TimeoutMargin(exchange.timeout_ms, exchange.tmax_ms)
        self.hosts = NoticeHosts(exchange.url, exchange.notice_hosts)
        self.troubles = troubles
        self._transport = transport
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
        audience: VisitorFields,
    ) -> tuple[BidOutcome | None, list[Bid]]:
        """Never raises for what an exchange does, and never outlasts the time-out.

        There is no outcome if its deals leave nothing to offer it.
        """
        terms = None
        if self._deals:
            pairs = list(zip(view.slots, floors, strict=True))
            terms = [self._deals.terms(slot, view.targeting, floor or 0) for slot, floor in pairs]
            floors = [None if terms[at].shut else floor for at, floor in enumerate(floors)]
            if floors.count(None) == len(floors):
                return None, []
        asked_at = monotonic()
        tmax = self.margin.tmax
        if not self.breaker.allows(asked_at):
            return BidOutcome.BREAKER_OPEN, []
        request = self._writer.write(auction_id, view, floors, audience, tmax, terms)
        reply = await self._transport.request(self._endpoint, request, self.timeout)
        if isinstance(reply, HttpFailure):
            if not (reply.ours or reply.stale):
                self.breaker.failed(monotonic())
                if reply.kind == "timeout":
                    self.margin.timed_out(tmax)
            self.troubles.note(
                "this server is short of time or sockets" if reply.ours else "a bid request failed",
                reply.cause,
            )
            return BidOutcome(reply.kind), []
        if reply.status >= 500:
            self.breaker.failed(monotonic())
        else:
            self.breaker.succeeded()
            self.margin.answered(tmax, (monotonic() - asked_at) * 1000)
        if reply.status == 204:
            return BidOutcome.NO_BID, []
        if reply.status != 200:
            self.troubles.note(f"status {reply.status}", reply.body[:1024].decode(errors="replace"))
            return BidOutcome.HTTP_ERROR, []
        outcome, bids = self._reader.read(reply.body, auction_id, view.slots, floors, terms)
        for bid in bids:
            if bid.fault is BidOutcome.UNBILLABLE and bid.billing_url and not bid.permit:
                self.troubles.note("a bid could not be billed", why_refused(bid.billing_url))
        if outcome not in _ORDINARY and outcome is not BidOutcome.UNBILLABLE:
            self.troubles.note(f"a reply was refused as {outcome}", "")
        return outcome, bids

    def notify(self, bid: Bid, url: str | None, loss: LossReason) -> None:
        """Send a win or a loss notice, once."""
        notice = self._notice(bid.expand(url, loss)) if url else None
        if notice and not self._notices.send(notice, billing=False):
            self._count_notice("dropped")

    def note_notice(self, failure: HttpFailure | None, kind: str = "win or loss") -> None:
        self._count_notice("failed" if failure else "sent")
        if failure:
            self.troubles.note(f"a {kind} notice failed", failure.cause)

    async def fetch_markup(self, bid: Bid, seconds: float) -> BidOutcome | None:
        """Call the win notice for the markup that the bid left out. Returns any fault."""
        notice = self._notice(bid.expand(bid.wire.nurl or ""))
        bid.wire.nurl = None
        reply = await self._notices.fetch(notice, seconds) if notice else None
        if reply is None or isinstance(reply, HttpFailure) or reply.status != 200:
            return BidOutcome.NO_MARKUP
        if reply.content_type.startswith(_NOT_MARKUP):
            return BidOutcome.WRONG_FORMAT
        bid.wire.adm = reply.body.decode(errors="replace").strip()
        if bid.wire.adm and (fault := markup_fault(bid)):
            return fault
        is_parsed = bid.ad is not None and bid.ad.content is not None
        return None if is_parsed or _TAG.search(bid.wire.adm) else BidOutcome.NO_MARKUP

    def _notice(self, url: str) -> OutgoingNotice | None:
        if permit := self.hosts.permit(url):
            return OutgoingNotice(url, permit, self.hosts, self.note_notice)
        self._count_notice("refused")
        self.troubles.note("a notice was not sent", why_refused(url))
        return None
