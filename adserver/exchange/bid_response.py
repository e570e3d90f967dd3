"""Read an exchange's reply, and keep the bids that may compete."""

import re
from collections.abc import Sequence
from itertools import count
from typing import Any
from urllib.parse import quote

import msgspec
from msgspec import Raw, Struct

from adserver.config.schema import AuctionConfig
from adserver.core.matching import Offer
from adserver.core.money import MAX_CPM, MICROS_PER_CPM, Micros, to_micros
from adserver.core.page import Slot
from adserver.exchange.hosts import MAX_URL_LENGTH, NoticeHosts, Permit
from adserver.exchange.outcomes import LOSS_FOR, Loss, Outcome
from adserver.formats import banner

MAX_BIDS = 256  # In one reply.
# Each macro can grow fifty-fold, so their number is limited too.
MAX_MACROS_IN_MARKUP, MAX_MACROS_IN_URL = 256, 32

_MACRO = re.compile(r"\$\{AUCTION_([A-Z_]+)\}")
_PLAIN = re.compile(r"[\w.~-]*", re.ASCII)
_group_numbers = count()
# Before msgspec 0.21, its errors were no ValueError.
_UNREADABLE = msgspec.DecodeError, ValueError, RecursionError


class WireBid(Struct, gc=False):
    impid: str
    price: Any = None
    adm: str | None = None
    nurl: str | None = None
    burl: str | None = None
    lurl: str | None = None
    adid: str | None = None
    adomain: list[str] | None = None
    cat: list[str] | None = None
    w: int | None = None
    h: int | None = None
    mtype: int | None = None
    crid: Any = None
    ext: Any = None


class _SeatBid(Struct, gc=False):
    bid: list[Raw] | None = None  # Read one by one, so that a bad bid spoils no other.
    seat: str | None = None
    group: int | None = None


class _Response(Struct, gc=False):
    id: str | None = None
    seatbid: list[_SeatBid] | None = None
    bidid: str | None = None
    cur: str | None = None


_read_response = msgspec.json.Decoder(_Response).decode
_read_bid = msgspec.json.Decoder(WireBid).decode


class Bid(Offer, kw_only=True, gc=False):
    exchange: str
    wire: WireBid
    response: _Response
    seat: str | None
    size: str = ""
    fault: Outcome | None = None
    billing_url: str | None = None
    permit: Permit | None = None

    @property
    def bidder(self) -> str:
        return _label(self.seat)

    @property
    def creative(self) -> str:
        return _label(self.wire.crid)

    @property
    def loss(self) -> Loss:
        if self.fault is Outcome.BAD_PRICE and self.wire.price is None:
            return Loss.MISSING_PRICE
        return LOSS_FOR.get(self.fault, Loss.INVALID_BID) if self.fault else Loss.OUTBID

    def expand(self, text: str, loss: Loss = Loss.WON) -> str:
        """Fill in the macros, percent-encoded so that they stay text in a URL and in markup."""
        if "${" not in text:
            return text
        won = loss is Loss.WON
        values = {
            "ID": self.response.id,
            "BID_ID": self.response.bidid,
            "IMP_ID": self.wire.impid,
            "SEAT_ID": self.seat,
            "AD_ID": self.wire.adid,
            "CURRENCY": self.response.cur or "USD",
            "LOSS": str(loss.value),
            # A loser is not told what won: that could be a contract's price.
            "PRICE": f"{self.price / MICROS_PER_CPM:.6f}".rstrip("0").rstrip(".") if won else None,
            "MBR": "1" if won else None,
        }

        def value(macro: re.Match[str]) -> str:
            found = (values.get(macro[1]) or "")[:256]
            return found if _PLAIN.fullmatch(found) else quote(found, safe="")

        return _MACRO.sub(value, text)


def markup_fault(markup: str) -> Outcome | None:
    if markup.count("${AUCTION_") > MAX_MACROS_IN_MARKUP:
        return Outcome.OVERSIZED
    return None if banner.is_markup(markup) else Outcome.WRONG_FORMAT


class BidReader:
    def __init__(
        self, exchange: str, currency: str, rules: AuctionConfig, hosts: NoticeHosts
    ) -> None:
        self._hosts = hosts
        self._exchange = exchange
        self._currency = currency
        self._blocked_domains = {_domain(domain) for domain in rules.blocked_domains}
        self._blocked_categories = {category.upper() for category in rules.blocked_categories}

    def read(
        self, body: bytes, auction_id: str, slots: Sequence[Slot], floors: Sequence[Micros | None]
    ) -> tuple[Outcome, list[Bid]]:
        """The outcome and every readable bid. One with a `fault` is owed a loss notice only."""
        if not body or body.isspace():
            return Outcome.NO_BID, []
        try:
            response = _read_response(body)
        except _UNREADABLE:
            return Outcome.MALFORMED, []
        offered = sum(len(seat.bid or ()) for seat in response.seatbid or ())
        if not offered:
            return Outcome.NO_BID, []
        if offered > MAX_BIDS:
            return Outcome.OVERSIZED, []
        if response.id != auction_id:
            return Outcome.WRONG_ID, []

        bids: list[Bid] = []
        for seat in response.seatbid or ():
            bids += self._seat_bids(seat, response, slots, floors)
        faults = [bid.fault for bid in bids] or [Outcome.MALFORMED]
        return (Outcome.BID if None in faults else faults[0] or Outcome.BID), bids

    def _seat_bids(
        self,
        seat: _SeatBid,
        response: _Response,
        slots: Sequence[Slot],
        floors: Sequence[Micros | None],
    ) -> list[Bid]:
        raws = seat.bid or ()
        group = next(_group_numbers) if seat.group == 1 and len(raws) > 1 else None
        bids = []
        for raw in raws:
            try:
                wire = _read_bid(raw)
            except _UNREADABLE:
                continue
            bid = Bid(
                -1, 0, group, exchange=self._exchange, wire=wire, response=response, seat=seat.seat
            )
            bid.fault = self._check(bid, slots, floors)
            bids.append(bid)
        if group is not None:
            fault = next((bid.fault for bid in bids if bid.fault), None)
            if not fault and len({bid.slot for bid in bids}) < len(raws):
                fault = Outcome.MALFORMED
            for bid in bids:
                bid.fault = bid.fault or fault
        return bids

    def _check(
        self, bid: Bid, slots: Sequence[Slot], floors: Sequence[Micros | None]
    ) -> Outcome | None:
        """Fill in the bid's slot, price and size, or return what is wrong with it."""
        wire = bid.wire
        if any(map(_swells, (wire.nurl, wire.burl, wire.lurl))):
            wire.lurl = None
            return Outcome.OVERSIZED
        if (bid.response.cur or "USD").upper() != self._currency:
            return Outcome.WRONG_CURRENCY
        for at, slot in enumerate(slots):
            if slot.id == wire.impid and (floor := floors[at]) is not None:
                break
        else:
            return Outcome.WRONG_SLOT
        if type(wire.price) not in (int, float) or not 0 <= wire.price <= MAX_CPM:
            return Outcome.BAD_PRICE
        if wire.price < floor / MICROS_PER_CPM:
            return Outcome.BELOW_FLOOR
        bid.slot, bid.price = at, to_micros(wire.price)
        if not _claims_a_banner(wire):
            return Outcome.WRONG_FORMAT
        if wire.adm and (fault := markup_fault(wire.adm)):
            return fault
        bid.size = banner.size_of_bid(wire.w, wire.h, slot.sizes) or ""
        if not bid.size:
            return Outcome.WRONG_SIZE
        if self._blocked_domains and any(map(self._blocks_domain, wire.adomain or ())):
            return Outcome.BLOCKED_DOMAIN
        if self._blocked_categories and any(map(self._blocks_category, wire.cat or ())):
            return Outcome.BLOCKED_CATEGORY
        if wire.burl:
            bid.billing_url = bid.expand(wire.burl[: 2 * MAX_URL_LENGTH])
            bid.permit = self._hosts.permit(bid.billing_url)
            if not bid.permit:
                return Outcome.UNBILLABLE
        return None if wire.adm or wire.nurl else Outcome.NO_MARKUP

    def _blocks_domain(self, claimed: str) -> bool:
        parts = _domain(claimed)[-253:].split(".")
        return any(".".join(parts[at:]) in self._blocked_domains for at in range(len(parts)))

    def _blocks_category(self, category: str) -> bool:
        category = category.strip().upper()
        return not self._blocked_categories.isdisjoint((category, category.partition("-")[0]))


def _swells(url: str | None) -> bool:
    return url is not None and url.count("${AUCTION_") > MAX_MACROS_IN_URL


def _claims_a_banner(wire: WireBid) -> bool:
    prebid = wire.ext.get("prebid") if isinstance(wire.ext, dict) else None
    named = prebid.get("type") if isinstance(prebid, dict) else None
    return wire.mtype in (None, 0, banner.MTYPE) and named in (None, "", banner.PREBID_TYPE)


def _label(text: object) -> str:
    """A bidder's own name for something, made fit for reports."""
    label = str(text)[:64] if isinstance(text, str | int) else ""
    return label if label.isprintable() else "".join(filter(str.isprintable, label))


def _domain(text: str) -> str:
    """Bidders write domains in any case, and some write a whole URL."""
    return re.split(r"[/:?#]", text.strip().lower().split("//", 1)[-1], maxsplit=1)[0].rstrip(".")
