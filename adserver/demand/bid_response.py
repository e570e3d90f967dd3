"""The reading of an exchange's reply, and the checks that a bid must pass to compete."""

import re
from collections.abc import Sequence
from itertools import count

import msgspec
from msgspec import Struct

from adserver.campaigns.formats import vast
from adserver.campaigns.inventory import Slot
from adserver.config.schema import AuctionConfig
from adserver.core.money import MAX_CPM, MICROS_PER_CPM, Micros, Rates, to_micros
from adserver.demand.bid import Bid, BidResponse, OpenRtbBid, SeatBid
from adserver.demand.bid_markup import markup_fault
from adserver.demand.deals import SlotDeals
from adserver.demand.notice_hosts import MAX_URL_LENGTH, NoticeHosts
from adserver.demand.outcomes import BidOutcome

MAX_BIDS = 256  # In one reply.
MAX_MACROS_IN_URL = 32
MAX_TAGS_IN_REPLY = 4 * vast.MAX_TAGS  # XML is read on the event loop.

_group_numbers = count()
_UNREADABLE = ValueError, RecursionError

_read_response = msgspec.json.Decoder(BidResponse).decode
_read_bid = msgspec.json.Decoder(OpenRtbBid).decode


class _RequestedSlots(Struct, gc=False):
    """What a bid request offered, and how much XML its reply may still make us parse."""

    slots: Sequence[Slot]
    floors: Sequence[Micros | None]
    slot_deals: Sequence[SlotDeals] | None
    tags_left: int = MAX_TAGS_IN_REPLY


class BidReader:
    """The reader of one exchange's replies, which checks each bid against what was asked."""

    def __init__(
        self,
        exchange: str,
        currency: str,
        rules: AuctionConfig,
        hosts: NoticeHosts,
        rates: Rates | None = None,
    ) -> None:
        self._rates = rates or {}
        self._hosts = hosts
        self._exchange = exchange
        self._currency = currency
        self._blocked_domains = {_domain(domain) for domain in rules.blocked_domains}
        self._blocked_categories = {category.upper() for category in rules.blocked_categories}

    def read(
        self,
        body: bytes,
        auction_id: str,
        slots: Sequence[Slot],
        floors: Sequence[Micros | None],
        slot_deals: Sequence[SlotDeals] | None = None,
    ) -> tuple[BidOutcome, list[Bid]]:
        """A reply's outcome and every readable bid. One with a `fault` only gets a loss notice."""
        if not body or body.isspace():
            return BidOutcome.NO_BID, []
        try:
            response = _read_response(body)
        except _UNREADABLE:
            return BidOutcome.MALFORMED, []

        offered = sum(len(seat.bid or ()) for seat in response.seatbid or ())
        if not offered:
            return BidOutcome.NO_BID, []
        if offered > MAX_BIDS:
            return BidOutcome.OVERSIZED, []
        if response.id != auction_id:
            return BidOutcome.WRONG_ID, []

        bids: list[Bid] = []
        asked = _RequestedSlots(slots, floors, slot_deals)
        for seat in response.seatbid or ():
            bids += self._seat_bids(seat, response, asked)
        faults = [bid.fault for bid in bids] or [BidOutcome.MALFORMED]
        if None in faults:
            return BidOutcome.BID, bids
        return faults[0] or BidOutcome.BID, bids

    def _seat_bids(self, seat: SeatBid, response: BidResponse, asked: _RequestedSlots) -> list[Bid]:
        """One seat's bids, checked. In an all-or-nothing group, one fault spoils them all."""
        encoded_bids = seat.bid or ()
        group = next(_group_numbers) if seat.group == 1 and len(encoded_bids) > 1 else None
        bids = []
        for encoded in encoded_bids:
            try:
                sent = _read_bid(encoded)
            except _UNREADABLE:
                continue
            bid = Bid(
                -1,
                0,
                group,
                exchange=self._exchange,
                openrtb=sent,
                response=response,
                seat=seat.seat,
            )
            bid.fault = self._check(bid, asked)
            bids.append(bid)

        if group is not None:
            fault = next((bid.fault for bid in bids if bid.fault), None)
            if not fault and len({bid.slot for bid in bids}) < len(encoded_bids):
                fault = BidOutcome.MALFORMED
            for bid in bids:
                bid.fault = bid.fault or fault
        return bids

    def _check(self, bid: Bid, asked: _RequestedSlots) -> BidOutcome | None:
        """Fill in the bid's slot, price and size, or return what is wrong with it."""
        sent = bid.openrtb
        if (
            _too_many_macros(sent.nurl)
            or _too_many_macros(sent.burl)
            or _too_many_macros(sent.lurl)
        ):
            sent.lurl = None
            return BidOutcome.OVERSIZED

        currency = (bid.response.cur or "USD").upper()
        if currency != self._currency:
            bid.rate = self._rates.get(currency)
            if not bid.rate:
                return BidOutcome.WRONG_CURRENCY

        for at, slot in enumerate(asked.slots):
            if slot.id == sent.impid and (floor := asked.floors[at]) is not None:
                break
        else:
            return BidOutcome.WRONG_SLOT

        deals = asked.slot_deals[at] if asked.slot_deals else None
        if fault := _price_fault(bid, floor, deals):
            return fault
        bid.slot = at
        bid.requested_slot = slot

        if sent.adm:
            cost = sum([each.parsing_cost(sent.adm) for each in slot.ad_formats])
            if cost > min(vast.MAX_TAGS, asked.tags_left):
                return BidOutcome.OVERSIZED
            asked.tags_left -= cost
        if fault := markup_fault(bid):
            return fault

        if self._blocked_domains and any(map(self._blocks_domain, sent.adomain or ())):
            return BidOutcome.BLOCKED_DOMAIN
        if self._blocked_categories and any(map(self._blocks_category, sent.cat or ())):
            return BidOutcome.BLOCKED_CATEGORY

        if sent.burl:
            bid.billing_url = bid.expand(sent.burl[: 2 * MAX_URL_LENGTH])
            bid.permit = self._hosts.permit(bid.billing_url)
            if not bid.permit:
                return BidOutcome.UNBILLABLE
        return None if sent.adm or sent.nurl else BidOutcome.NO_MARKUP

    def _blocks_domain(self, domain: str) -> bool:
        """Whether an advertiser's domain is blocked, or lies under one that is."""
        parts = _domain(domain)[-253:].split(".")
        return any(".".join(parts[at:]) in self._blocked_domains for at in range(len(parts)))

    def _blocks_category(self, category: str) -> bool:
        category = category.strip().upper()
        return not self._blocked_categories.isdisjoint((category, category.partition("-")[0]))


def _too_many_macros(url: str | None) -> bool:
    """Whether a URL has too many macros to be expanded."""
    return url is not None and url.count("${AUCTION_") > MAX_MACROS_IN_URL


def _price_fault(bid: Bid, floor: Micros, slot_deals: SlotDeals | None) -> BidOutcome | None:
    """Fill in the bid's deal and prices, or return what is wrong with them.

    A bid is held to the floor in its own currency.
    """
    stated = bid.openrtb.price
    rate = bid.rate
    highest = MAX_CPM / rate.factor if rate else MAX_CPM
    if type(stated) not in (int, float) or not 0 <= stated <= highest:
        return BidOutcome.BAD_PRICE

    deal = None
    if slot_deals and bid.openrtb.dealid not in (None, ""):
        deal_id = str(bid.openrtb.dealid)
        if deal_id not in slot_deals.deals:
            return BidOutcome.UNKNOWN_DEAL
        deal, floor = slot_deals.deals[deal_id]
        if deal.seats and bid.seat not in deal.seats:
            return BidOutcome.WRONG_SEAT
        bid.deal = deal.id
    elif slot_deals and slot_deals.private:
        return BidOutcome.DEAL_REQUIRED

    own_floor = rate.to_theirs(floor) if rate else floor
    if stated < own_floor / MICROS_PER_CPM:
        return BidOutcome.BELOW_DEAL_FLOOR if deal else BidOutcome.BELOW_FLOOR
    bid.offered = max(own_floor, to_micros(stated))
    bid.charged = own_floor if deal and deal.fixed_price else bid.offered
    bid.price = rate.to_ours(bid.charged) if rate else bid.charged
    return None


def _domain(text: str) -> str:
    """The bare domain in a text.

    Bidders write domains in any case, and some write a whole URL.
    """
    without_scheme = text.strip().lower().split("//", 1)[-1]
    host = re.split(r"[/:?#]", without_scheme, maxsplit=1)[0]
    return host.rstrip(".")
