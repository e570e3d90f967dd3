"""A bid: the OpenRTB objects that it comes in, and the offer that it becomes."""

import re
from typing import Any
from urllib.parse import quote

from msgspec import Raw, Struct

from adserver.campaigns.formats.base import BidAd, ExchangeFormat
from adserver.campaigns.inventory import Slot
from adserver.core.matching import Offer
from adserver.core.money import MICROS_PER_CPM, Micros, Rate
from adserver.demand.notice_hosts import Permit
from adserver.demand.outcomes import LOSS_FOR, BidOutcome, LossReason
from adserver.inputs.validation import report_label

_MACRO = re.compile(r"\$\{AUCTION_([A-Z_]+)\}")
_PLAIN = re.compile(r"[\w.~-]*", re.ASCII)


class OpenRtbBid(Struct, gc=False):
    """OpenRTB's `Bid` object, with the fields that we read."""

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
    dealid: Any = None
    dur: Any = None
    adm_native: Any = None


class SeatBid(Struct, gc=False):
    """OpenRTB's `SeatBid` object: one buyer's bids. With `group` 1, all win or none does."""

    bid: list[Raw] | None = None  # Read one by one, so that a bad bid spoils no other.
    seat: str | None = None
    group: int | None = None


class BidResponse(Struct, gc=False):
    """OpenRTB's `BidResponse` object: an exchange's whole reply."""

    id: str | None = None
    seatbid: list[SeatBid] | None = None
    bidid: str | None = None
    cur: str | None = None


class Bid(Offer, kw_only=True, gc=False):
    """An exchange's bid as an offer for a slot, with what checking it has found."""

    exchange: str
    openrtb: OpenRtbBid  # As the exchange sent it.
    response: BidResponse
    seat: str | None
    fault: BidOutcome | None = None  # Why it may not compete.
    billing_url: str | None = None
    permit: Permit | None = None  # Why its billing URL may be called.
    requested_slot: Slot | None = None  # `slot` is this one's index.
    ad_format: ExchangeFormat | None = None
    ad: BidAd | None = None
    deal: str = ""
    rate: Rate | None = None  # If it is in another currency.
    offered: Micros = 0  # This and `charged` are in its own currency.
    charged: Micros = 0

    @property
    def size(self) -> str:
        """Its size, or the name of a format that has none."""
        return self.ad.size if self.ad else ""

    @property
    def bidder(self) -> str:
        """Its seat, as reports name it."""
        return report_label(self.seat)

    @property
    def creative(self) -> str:
        """Its creative's id, as reports and events name it."""
        return report_label(self.openrtb.crid)

    @property
    def loss(self) -> LossReason:
        """The reason that its loss notice gives, if it does not win."""
        if self.fault is BidOutcome.BAD_PRICE and self.openrtb.price is None:
            return LossReason.MISSING_PRICE
        if self.fault:
            return LOSS_FOR.get(self.fault, LossReason.INVALID_BID)
        return LossReason.OUTBID

    def expand(self, text: str, loss: LossReason = LossReason.WON) -> str:
        """A text with OpenRTB's macros filled in, such as ${AUCTION_PRICE}.

        Values are percent-encoded, so that they stay text in a URL and in markup.
        """
        if "${" not in text:
            return text

        def value(macro: re.Match[str]) -> str:
            found = (self._macro(macro[1], loss) or "")[:256]
            return found if _PLAIN.fullmatch(found) else quote(found, safe="")

        return _MACRO.sub(value, text)

    def _macro(self, name: str, loss: LossReason) -> str | None:
        match name:
            # A loser is not told what won: that could be a contract's price.
            case "PRICE" if loss is LossReason.WON:
                return _decimal(self.charged / MICROS_PER_CPM)
            case "MBR" if loss is LossReason.WON:
                return _decimal(self.charged / self.offered if self.offered else 1)
            case "LOSS":
                return str(loss.value)
        return {
            "ID": self.response.id,
            "BID_ID": self.response.bidid,
            "IMP_ID": self.openrtb.impid,
            "SEAT_ID": self.seat,
            "AD_ID": self.openrtb.adid,
            "CURRENCY": self.response.cur or "USD",
        }.get(name)


def _decimal(number: float) -> str:
    return f"{number:.6f}".rstrip("0").rstrip(".")
