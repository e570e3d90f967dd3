"""Exchanges' replies and header bids, and the reader that judges them."""

import json

from adserver import NativeSlot, VideoSlot
from adserver.campaigns.formats import vast_ads
from adserver.campaigns.inventory import Slot
from adserver.config.schema import AuctionConfig
from adserver.demand.bid_response import BidReader
from adserver.demand.notice_hosts import NoticeHosts
from adserver.ledger.rollups import VIDEO_COUNTS
from tests.support.vast import Vast

RULES = AuctionConfig(blocked_domains=["Bad.example"], blocked_categories=["IAB7"])
HOSTS = NoticeHosts("https://ssp.example/bid")
SLOTS = [Slot("1", ["300x250"]), Slot("2", ["300x250"])]
VIDEO, NATIVE = Slot("1", video=VideoSlot()), Slot("1", native=NativeSlot())
BANNER, BOTH = Slot("1", ["300x250"]), Slot("1", ["300x250"], native=NativeSlot())
HEADER_BIDDING = {"max_cpm": 10}


def bid(**changes):
    return {"id": "b", "impid": "1", "price": 2.0, "adm": "<p>", **changes}


def reply(*bids, group=0, **changes):
    return {"id": "x", "seatbid": [{"bid": bids, "group": group, "seat": "s 1"}], **changes}


def read_reply(body, currency="USD"):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    return BidReader("e", currency, RULES, HOSTS).read(data, "x", SLOTS, [1_500_001, 0])


def reader(rates=None):
    return BidReader("e", "USD", AuctionConfig(), NoticeHosts("", ["*"]), rates)


def read_bid(slot, floor=0, terms=None, rates=None, cur="USD", copies=1, **bid):
    bids = [{"impid": "1", "price": 2.0, **bid}] * copies
    body = json.dumps({"id": "x", "cur": cur, "seatbid": [{"seat": "dsp", "bid": bids}]})
    outcome, bids = reader(rates).read(body.encode(), "x", [slot], [floor], terms and [terms])
    return outcome, bids[-1]


def passed_on(bid, slot=VIDEO):
    trackers = {name: f"https://ads.example/p?event={name}" for name in (*VIDEO_COUNTS, "click")}
    markup = vast_ads.markup(bid.ad.content, slot.video, "id", "https://ads.example/i", trackers)
    return Vast(markup)


def header_bid(cpm, bidder="ssp", size="300x250"):
    return {"id": f"{bidder}-{cpm}", "bidder": bidder, "cpm": cpm, "size": size}
