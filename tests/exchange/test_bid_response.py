import json

import pytest

from adserver.campaigns.inventory import Slot
from adserver.config.schema import AuctionConfig
from adserver.demand.bid_response import BidReader
from adserver.demand.notice_hosts import NoticeHosts
from tests.support.processes import data_folder

RULES = AuctionConfig(blocked_domains=["Bad.example"], blocked_categories=["IAB7"])
HOSTS = NoticeHosts("https://ssp.example/bid")
SLOTS = [Slot("1", ["300x250"]), Slot("2", ["300x250"])]


def bid(**changes):
    return {"id": "b", "impid": "1", "price": 2.0, "adm": "<p>", **changes}


def reply(*bids, group=0, **changes):
    return {"id": "x", "seatbid": [{"bid": bids, "group": group, "seat": "s 1"}], **changes}


def read(body, currency="USD"):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    return BidReader("e", currency, RULES, HOSTS).read(data, "x", SLOTS, [1_500_001, 0])


@pytest.mark.parametrize(
    ("outcome", "bodies"),
    {
        "no_bid": [
            b"",
            b" \n",
            {},
            {"id": "x", "nbr": 2},
            {"id": "x", "seatbid": None},
            {"seatbid": []},
            reply(),
        ],
        "malformed": [
            b"<html>",
            [],
            b'{"ext":' + b"[" * 10**5,
            reply(bid(price=float("nan"))),
            reply(7),
            b'{"id":"\xff"}',
        ],
        "oversized": [
            reply(*[bid()] * 257),
            reply(bid(adm="${AUCTION_ID}" * 257)),
            reply(bid(lurl="https://ssp.example/" + "${AUCTION_ID}" * 33)),
        ],
        "wrong_id": [reply(bid(), id="y"), reply(bid(), id=None)],
        "wrong_currency": [reply(bid(), cur="EUR")],
        "wrong_slot": [reply(bid(impid="3"))],
        "wrong_size": [reply(bid(w=728, h=90)), reply(bid(w=300))],
        "wrong_format": [
            reply(bid(mtype=2)),
            reply(bid(ext={"prebid": {"type": "video"}})),
            reply(bid(adm='\ufeff<?xml version="1.0"?>\n<!-- x --><VAST version="4.2"/>')),
            reply(bid(adm="%3CVAST%20version")),
            reply(bid(adm=' {"native": {"assets": []}}', mtype=1)),
            reply(bid(adm="https://ssp.example/vast.xml")),
            reply(bid(adm="GIF89a\x01\x00")),
        ],
        "unbillable": [
            reply(bid(burl=url))
            for url in ("https://dsp.example/", "javascript:1", "https://ssp.example/" + "x" * 5000)
        ],
        "bad_price": [reply(bid(price=price)) for price in ("2", None, True, -1, 1e300, [2])],
        "below_floor": [reply(bid(price=1.5)), reply(bid(price=1.5000009))],
        "blocked_domain": [
            reply(bid(adomain=["ok.example", d]))
            for d in ("bad.example", "https://www.BAD.example/x")
        ],
        "blocked_category": [reply(bid(cat=["IAB7"])), reply(bid(cat=["IAB7-3"]))],
        "no_markup": [reply(bid(adm=""))],
        "bid": [
            reply(bid(price=1.500001)),
            reply(bid(adomain=["notbad.example"], cat=["IAB70"], w=300, h=250)),
            reply("junk", bid(price="x"), bid()),
            reply(
                bid(burl="https://ssp.example/${AUCTION_PRICE}", ext={"prebid": {"type": "banner"}})
            ),
            reply(bid(adm="<!-- ad --><script>play('<VAST/>', {})</script>", ext=7)),
        ],
    }.items(),
)
def test_outcomes(outcome, bodies):
    for body in bodies:
        got, bids = read(body)
        assert got == outcome, body
        assert sum(not each.fault for each in bids) == (outcome == "bid")


def test_a_missing_currency_is_dollars():
    assert read(reply(bid()), currency="EUR")[0] == "wrong_currency"


def test_a_group_stands_or_falls_together():
    _, (first, second) = read(reply(bid(), bid(impid="2"), group=1))
    assert (first.fault, second.fault) == (None, None)
    assert first.group == second.group is not None
    for spoiled in (bid(price=1), bid(impid="2"), "junk"):
        assert all(each.fault for each in read(reply(spoiled, bid(impid="2"), group=1))[1])


def test_macros_are_filled_in_as_text():
    _, (won,) = read(reply(bid(price=20, adid='"><b>${AUCTION_PRICE}'), bidid="B"))
    macros = "ID", "BID_ID", "IMP_ID", "SEAT_ID", "AD_ID", "PRICE", "CURRENCY", "MBR", "MIN_TO_WIN"
    expanded = won.expand("|".join(f"${{AUCTION_{name}}}" for name in macros) + "|${other}")
    assert expanded == "x|B|1|s%201|%22%3E%3Cb%3E%24%7BAUCTION_PRICE%7D|20|USD|1||${other}"


def test_the_specifications_example_responses_are_read():
    paths = sorted((data_folder() / "openrtb" / "bid-response").glob("*/*.json"))
    assert paths
    for path in paths:
        example = json.loads(path.read_text())
        (wanted,) = example["seatbid"][0]["bid"]
        slots = [Slot(wanted["impid"], ["300x250"])]
        outcome, (got,) = BidReader("e", "USD", RULES, HOSTS).read(
            path.read_bytes(), example["id"], slots, [0]
        )
        expected = "wrong_format" if "inline" in path.name else "bid"  # VAST and native.
        assert outcome == expected
        assert (got.price / 1e6, got.wire.nurl) == (wanted["price"], wanted["nurl"])


def test_a_bid_without_a_size_needs_a_slot_of_one_size():
    reader, body = BidReader("e", "USD", RULES, HOSTS), json.dumps(reply(bid())).encode()
    assert reader.read(body, "x", [Slot("1", ["300x250", "728x90"])], [0])[0] == "wrong_size"


@pytest.mark.parametrize(
    ("changes", "code"),
    [({"mtype": 4}, 204), ({"w": 1, "h": 1}, 203), ({"price": None}, 9), ({"price": "2"}, 3)],
)
def test_a_loser_is_told_the_specifications_code(changes, code):
    assert read(reply(bid(**changes)))[1][0].loss == code
