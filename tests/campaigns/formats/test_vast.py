"""The limit on parsing bidders' VAST."""

from tests.support.bids import VIDEO, read_bid
from tests.support.vast import inline


def test_one_reply_gets_only_so_much_parsing():
    outcome, last = read_bid(VIDEO, adm=inline(more="<a/>" * 2000), copies=8)
    assert (outcome, last.fault) == ("bid", "oversized")
