"""Which format a bid's ad has, and whether its slot can show it."""

from adserver.campaigns.creatives import FORMATS
from adserver.campaigns.formats.base import MAX_MACROS_IN_MARKUP, ExchangeFormat
from adserver.demand.bid import Bid, OpenRtbBid
from adserver.demand.outcomes import BidOutcome

_NAMES_BY_MTYPE = {
    each.openrtb_mtype: name for name, each in FORMATS.items() if isinstance(each, ExchangeFormat)
}
_UNKNOWN = "unknown"


def markup_fault(bid: Bid) -> BidOutcome | None:
    """Fill in the bid's format and ad, or return what is wrong with them."""
    wire = bid.wire
    assert bid.place
    if wire.adm and wire.adm.count("${AUCTION_") > MAX_MACROS_IN_MARKUP:
        return BidOutcome.OVERSIZED
    asked = bid.place.ad_formats
    for each in asked:
        wire.adm = each.markup_of(wire)
    bid.ad_format = _format_of(wire, asked)
    if bid.ad_format is None:
        return BidOutcome.WRONG_FORMAT
    found = bid.ad_format.read_bid(wire, bid.place, bid.expand)
    if isinstance(found, str):
        return BidOutcome(found)
    bid.ad = found
    return None


def _format_of(wire: OpenRtbBid, asked: list[ExchangeFormat]) -> ExchangeFormat | None:
    """The one of the slot's formats that the bid names, or else that its markup looks like."""
    claimed = _claimed_format(wire)
    for each in asked:
        if claimed is None and (each is asked[-1] or each.recognises(wire.adm)):
            return each
        if claimed == each.name:
            return each
    return None


def _claimed_format(wire: OpenRtbBid) -> str | None:
    prebid = wire.ext.get("prebid") if isinstance(wire.ext, dict) else None
    named = prebid.get("type") if isinstance(prebid, dict) else None
    numbered = _NAMES_BY_MTYPE.get(wire.mtype, _UNKNOWN) if wire.mtype else None
    if named in (None, "", numbered):
        return numbered
    return named if isinstance(named, str) and not numbered else _UNKNOWN
