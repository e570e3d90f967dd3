"""Whether a bid's ad is of a format that its slot takes, and can be shown there."""

from urllib.parse import unquote

import msgspec

from adserver.campaigns.formats import banner, native, vast, video
from adserver.core.media import BANNER, NATIVE, VIDEO, NativeSlot, VideoSlot
from adserver.core.page import Slot
from adserver.demand.bid import Bid, OpenRtbBid
from adserver.demand.outcomes import BidOutcome

MAX_MACROS_IN_MARKUP = 256  # Each can grow fifty-fold.

_BY_MTYPE = {banner.MTYPE: BANNER, video.MTYPE: VIDEO, native.MTYPE: NATIVE}
_UNKNOWN = "unknown"


def markup_fault(bid: Bid) -> BidOutcome | None:
    """Fill in the bid's size and content. Without markup, check what can be checked so far."""
    wire, slot = bid.wire, bid.place
    assert slot
    if wire.adm and wire.adm.count("${AUCTION_") > MAX_MACROS_IN_MARKUP:
        return BidOutcome.OVERSIZED
    claimed = _claimed_format(wire)
    if slot.video:
        return (
            _video_fault(bid, slot.video) if claimed in (None, VIDEO) else BidOutcome.WRONG_FORMAT
        )
    if slot.native:
        if not wire.adm and isinstance(wire.adm_native, dict):
            wire.adm = msgspec.json.encode(wire.adm_native).decode()
        if claimed == NATIVE or (claimed is None and _may_be_native(wire, slot)):
            return _native_fault(bid, slot.native)
    if claimed not in (None, BANNER) or not slot.sizes:
        return BidOutcome.WRONG_FORMAT
    if wire.adm and not banner.is_markup(wire.adm):
        return BidOutcome.WRONG_FORMAT
    bid.size = banner.size_of_bid(wire.w, wire.h, slot.sizes) or ""
    return None if bid.size else BidOutcome.WRONG_SIZE


def _claimed_format(wire: OpenRtbBid) -> str | None:
    prebid = wire.ext.get("prebid") if isinstance(wire.ext, dict) else None
    named = prebid.get("type") if isinstance(prebid, dict) else None
    numbered = _BY_MTYPE.get(wire.mtype, _UNKNOWN) if wire.mtype else None
    if named in (None, "", numbered):
        return numbered
    return named if isinstance(named, str) and not numbered else _UNKNOWN


def _may_be_native(wire: OpenRtbBid, slot: Slot) -> bool:
    return not (slot.sizes and wire.adm) or (wire.adm or "").lstrip("\ufeff \t\r\n").startswith("{")


def _video_fault(bid: Bid, slot: VideoSlot) -> BidOutcome | None:
    bid.size, text, stated = VIDEO, bid.wire.adm, bid.wire.dur
    if type(stated) in (int, float) and stated > 0 and not slot.allows_duration(min(stated, 1e6)):
        return BidOutcome.WRONG_DURATION
    if not text:
        return None
    if len(text) > vast.MAX_CHARACTERS:
        return BidOutcome.OVERSIZED
    text = unquote(text) if text[:3].upper() == "%3C" else text
    if text.count("${AUCTION_") > MAX_MACROS_IN_MARKUP or vast.cost(text) > vast.MAX_TAGS:
        return BidOutcome.OVERSIZED
    found = video.of_bid(bid.expand(text), slot)
    if isinstance(found, str):
        return BidOutcome(found)
    bid.content = found
    return None


def _native_fault(bid: Bid, slot: NativeSlot) -> BidOutcome | None:
    bid.size, wire = NATIVE, bid.wire
    if not wire.adm:
        return None
    if len(wire.adm) > native.MAX_CHARACTERS:
        return BidOutcome.OVERSIZED
    advertiser = wire.adomain[0][:100] if wire.adomain else None
    found = native.of_bid(bid.expand(wire.adm), slot, advertiser)
    if isinstance(found, str):
        return BidOutcome(found)
    bid.content = found
    return None
