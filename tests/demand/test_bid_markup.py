"""Whether a slot can show a bid's ad."""

import json

from adserver.campaigns.inventory import Slot
from adserver.demand.bid_response import BidReader
from tests.support.bids import HOSTS, RULES, bid, reply


def test_a_bid_without_a_size_needs_a_slot_of_one_size():
    reader, body = BidReader("e", "USD", RULES, HOSTS), json.dumps(reply(bid())).encode()
    assert reader.read(body, "x", [Slot("1", ["300x250", "728x90"])], [0])[0] == "wrong_size"
