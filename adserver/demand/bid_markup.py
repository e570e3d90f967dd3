"""The check of a bid's ad: which format it has, and whether its slot can show it."""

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
    sent = bid.openrtb
    assert bid.requested_slot
    if sent.adm and sent.adm.count("${AUCTION_") > MAX_MACROS_IN_MARKUP:
        return BidOutcome.OVERSIZED

    asked = bid.requested_slot.ad_formats
    for each in asked:
        sent.adm = each.markup_of(sent)
    bid.ad_format = _format_of(sent, asked)
    if bid.ad_format is None:
        return BidOutcome.WRONG_FORMAT

    found = bid.ad_format.read_bid(sent, bid.requested_slot, bid.expand)
    if isinstance(found, str):
        return BidOutcome(found)
    bid.ad = found
    return None


def _format_of(sent: OpenRtbBid, asked: list[ExchangeFormat]) -> ExchangeFormat | None:
    """The one of the slot's formats that the bid names, or else that its markup looks like."""
    stated = _stated_format(sent)
    for each in asked:
        if stated is None and (each is asked[-1] or each.recognises(sent.adm)):
            return each
        if stated == each.name:
            return each
    return None


def _stated_format(sent: OpenRtbBid) -> str | None:
    """The format that `mtype` or Prebid's `ext` names. It is unknown if the two disagree."""
    prebid = sent.ext.get("prebid") if isinstance(sent.ext, dict) else None
    named = prebid.get("type") if isinstance(prebid, dict) else None
    numbered = _NAMES_BY_MTYPE.get(sent.mtype, _UNKNOWN) if sent.mtype else None
    if named in (None, "", numbered):
        return numbered
    return named if isinstance(named, str) and not numbered else _UNKNOWN
