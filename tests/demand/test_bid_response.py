"""Which bids of a reply may compete."""

import gzip
import json
from collections import Counter

import pytest

from adserver import VideoSlot
from adserver.campaigns.inventory import Slot
from adserver.demand.bid_response import BidReader
from tests.support.bids import HOSTS, NATIVE, RULES, bid, passed_on, read_bid, read_reply, reply
from tests.support.processes import data_folder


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
        got, bids = read_reply(body)
        assert got == outcome, body
        assert sum(not each.fault for each in bids) == (outcome == "bid")


def test_a_missing_currency_is_dollars():
    assert read_reply(reply(bid()), currency="EUR")[0] == "wrong_currency"


def test_a_group_stands_or_falls_together():
    _, (first, second) = read_reply(reply(bid(), bid(impid="2"), group=1))
    assert (first.fault, second.fault) == (None, None)
    assert first.group == second.group is not None
    for spoiled in (bid(price=1), bid(impid="2"), "junk"):
        assert all(each.fault for each in read_reply(reply(spoiled, bid(impid="2"), group=1))[1])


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
        assert (got.price / 1e6, got.openrtb.nurl) == (wanted["price"], wanted["nurl"])


@pytest.mark.parametrize("vpaid", [False, True])
def test_exchanges_own_replies_are_accepted_where_they_hold_an_ad(vpaid):
    """All but stubs have VAST that names a file or another tag, or JSON with a title."""
    outcomes = Counter()
    player = Slot("1", video=VideoSlot(mimes=["video/mp4", "application/javascript"] * vpaid))
    with gzip.open(data_folder() / "openrtb" / "ssp-replies.jsonl.gz") as lines:
        rows = [row for row in map(json.loads, lines) if row["format"] in ("video", "native")]
    for row in rows:
        slot = player if row["format"] == "video" else NATIVE
        for seat in row["reply"].get("seatbid") or ():
            for wire in seat.get("bid") or ():
                outcome, bid = read_bid(slot, **wire | {"impid": "1", "burl": None})
                text = wire.get("adm") or ""
                signs = ("<MediaFile ", "<VASTAdTagURI") if slot.video else ('"text"',)
                if any(sign in text for sign in signs):
                    outcomes[outcome] += 1
                elif text:
                    assert outcome != "bid" or text.startswith("http"), text
                if outcome == "bid" and text and slot.video:
                    passed_on(bid).validate()
    # Refused: an empty media URL, two links that are no URLs, broken JSON, and three of VPAID.
    assert outcomes == {"no_markup": 1, "missing_asset": 2, "wrong_format": 1} | (
        {"bid": 44} if vpaid else {"bid": 41, "unplayable": 3}
    )
