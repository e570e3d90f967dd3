"""Video and native bids, deals and currencies, as the reader of replies sees them."""

import gzip
import json
from collections import Counter
from decimal import ROUND_CEILING, ROUND_HALF_UP, Decimal
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver import NativeSlot, Slot, VideoSlot
from adserver.campaigns.creatives import FORMATS
from adserver.campaigns.formats import video
from adserver.config.schema import AuctionConfig, Deal
from adserver.core.money import Rate
from adserver.demand.bid_response import BidReader
from adserver.demand.deals import DealIndex
from adserver.demand.notice_hosts import NoticeHosts
from adserver.ledger.rollups import VIDEO_COUNTS
from tests.support.processes import data_folder
from tests.support.vast import Vast, inline

VIDEO, NATIVE = Slot("1", video=VideoSlot()), Slot("1", native=NativeSlot())
BANNER, BOTH = Slot("1", ["300x250"]), Slot("1", ["300x250"], native=NativeSlot())
TITLE, LINK = {"id": 1, "title": {"text": "<b>Hi</b>"}}, {"url": "https://shop.example/"}


def reader(rates=None):
    return BidReader("e", "USD", AuctionConfig(), NoticeHosts("", ["*"]), rates)


def read(slot, floor=0, terms=None, rates=None, cur="USD", copies=1, **bid):
    bids = [{"impid": "1", "price": 2.0, **bid}] * copies
    body = json.dumps({"id": "x", "cur": cur, "seatbid": [{"seat": "dsp", "bid": bids}]})
    outcome, bids = reader(rates).read(body.encode(), "x", [slot], [floor], terms and [terms])
    return outcome, bids[-1]


def native(*assets, **more):
    return json.dumps({"assets": [TITLE, *assets], "link": LINK, **more})


def passed_on(bid, slot=VIDEO):
    trackers = {name: f"https://ads.example/p?event={name}" for name in (*VIDEO_COUNTS, "click")}
    return Vast(video.markup(bid.ad.content, slot.video, "id", "https://ads.example/i", trackers))


@pytest.mark.parametrize(
    ("outcome", "slot", "bid"),
    [
        ("bid", {}, {"adm": "\ufeff\n " + inline()}),
        ("bid", {}, {"adm": quote(inline())}),
        ("bid", {}, {"adm": "https://dsp.example/vast?a=1&b=2"}),
        ("bid", {"max_duration": 15}, {"adm": inline("00:00:15.033")}),
        ("bid", {"mimes": ["video/webm"]}, {"adm": inline(file='type="VIDEO/webm"')}),
        ("wrong_duration", {"max_duration": 14}, {"adm": inline()}),
        ("wrong_duration", {"min_duration": 16}, {"adm": inline()}),
        ("wrong_duration", {}, {"adm": inline("soon")}),
        ("wrong_duration", {"max_duration": 30}, {"adm": "https://dsp.example/v", "dur": 60}),
        ("unplayable", {"skippable": False}, {"adm": inline(linear='skipoffset="10%"')}),
        ("unplayable", {"mimes": ["video/webm"]}, {"adm": inline()}),
        ("unplayable", {}, {"adm": inline(file='type="application/javascript"')}),
        (
            "unplayable",
            {"mimes": ["video/mp4"]},
            {"adm": inline(file='type="video/mp4" apiFramework="VPAID"')},
        ),
        ("no_markup", {}, {"adm": '<VAST version="3.0"/>'}),
        ("no_markup", {}, {"adm": inline().replace("https://dsp.example/v", "file:///v")}),
        ("wrong_format", {}, {"adm": "<p>A banner</p>"}),
        ("wrong_format", {}, {"adm": inline(), "mtype": 1}),
        ("wrong_format", {}, {"adm": '<?xml version="1.0" encoding="x"?><VAST'}),
        ("wrong_format", {}, {"adm": '<!DOCTYPE VAST [<!ENTITY a "b">]>' + inline()}),
        ("wrong_format", {}, {"adm": inline(more="<a>" * 50 + "</a>" * 50)}),
        ("oversized", {}, {"adm": inline(more="<a/>" * 2500)}),
        ("oversized", {}, {"adm": inline(more=" " * 300_000)}),
    ],
)
def test_a_video_bid_must_fit_its_slot(outcome, slot, bid):
    assert read(Slot("1", video=VideoSlot(**slot)), **bid)[0] == outcome


def test_one_reply_gets_only_so_much_parsing():
    outcome, last = read(VIDEO, adm=inline(more="<a/>" * 2000), copies=8)
    assert (outcome, last.fault) == ("bid", "oversized")


def test_vast_is_passed_on_with_its_tracking_and_without_what_could_harm():
    more = (
        '<TrackingEvents><Tracking event="fullscreen">https://dsp.example/f]]&gt;</Tracking>'
        '<Tracking event="own">https://dsp.example/o</Tracking></TrackingEvents>'
        "<VideoClicks><ClickThrough>javascript:alert(1)</ClickThrough></VideoClicks>"
    )
    slot = Slot("1", video=VideoSlot(skip_after=7))
    document = passed_on(read(slot, adm=inline(more=more, linear='skipoffset="00:00:09"'))[1], slot)
    assert document.texts("Impression") == ["https://ads.example/i", "https://dsp.example/i?p=2"]
    theirs = [(t.get("event"), t.text) for t in document.all("Tracking") if "dsp" in t.text]
    assert theirs == [("playerExpand", "https://dsp.example/f]]>")]
    assert document.texts("ClickThrough") == []
    assert document.all("Linear")[0].get("skipoffset") == "00:00:07"


def test_iabs_sample_tags_come_out_valid():
    outcomes = {}
    for path in sorted((data_folder() / "vast" / "samples").glob("*.xml")):
        outcomes[path.stem], bid = read(VIDEO, adm=path.read_text())
        if not bid.fault:
            given, document = Vast(path.read_bytes()), passed_on(bid)
            document.validate()
            for tag in ("Impression", "MediaFile", "Companion", "Verification", "Extension"):
                assert len(document.all(tag)) == len(given.all(tag)) + (tag == "Impression")
    assert [name for name, o in outcomes.items() if o != "bid"] == ["Inline_Non-Linear_Tag-test"]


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
                outcome, bid = read(slot, **wire | {"impid": "1", "burl": None})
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


def test_a_native_bid_becomes_plain_fields():
    adm = native(
        {"id": 2, "img": {"url": "//dsp.example/main.png"}},
        {"id": 77, "img": {"type": 1, "url": "https://dsp.example/icon.png"}},
        {"id": 4, "data": {"value": "Body"}},
        {"id": 5, "data": {"value": ["not", "text"]}},
        imptrackers=["https://dsp.example/i?p=${AUCTION_PRICE}", "javascript:1", 7],
        eventtrackers=[
            {"event": 1, "method": 2, "url": "https://dsp.example/script.js"},
            {"event": 2, "method": 1, "url": "https://dsp.example/seen"},
        ],
        jstracker="<script></script>",
    )
    ad = read(NATIVE, adm=adm, adomain=["shop.example"])[1].ad.content
    assert (ad.title, ad.body, ad.cta, ad.sponsor) == ("<b>Hi</b>", "Body", None, "shop.example")
    assert ad.image_url == "https://dsp.example/main.png"
    assert ad.icon_url == "https://dsp.example/icon.png"
    assert ad.impression_trackers == ["https://dsp.example/i?p=2"]
    assert ad.viewable_trackers == ["https://dsp.example/seen"]


@pytest.mark.parametrize(
    ("outcome", "size", "slot", "bid"),
    [
        ("bid", "native", BOTH, {"adm": native()}),
        ("bid", "300x250", BOTH, {"adm": "<p>"}),
        ("bid", "native", NATIVE, {"adm": f'{{"native": {native()}}}'}),
        ("bid", "native", NATIVE, {"adm_native": json.loads(native())}),
        ("wrong_format", "", BOTH, {"adm": native(), "mtype": 1}),
        ("wrong_format", "native", NATIVE, {"adm": "<p>"}),
        ("wrong_format", "", BANNER, {"adm": native()}),
        ("missing_asset", "native", NATIVE, {"adm": native(link={"url": "javascript:1"})}),
        (
            "missing_asset",
            "native",
            NATIVE,
            {"adm": native(link={"url": "https://a/" + "é" * 4000})},
        ),
        ("missing_asset", "native", Slot("1", native=NativeSlot(["body"])), {"adm": native()}),
    ],
)
def test_a_native_bid_must_fit_its_slot(outcome, size, slot, bid):
    found, bid = read(slot, **bid)
    taken_as_native = bid.ad_format is FORMATS["native"]
    assert (found, "native" if taken_as_native else bid.size) == (outcome, size)


DEALS = [
    Deal("pmp", 6.0),
    Deal("fixed", 4.0, fixed_price=True),
    Deal("theirs", 1.0, seats=["other"]),
    Deal("video", 1.0, private=True, formats=["video"]),
    Deal("news", 3.0, private=True, targeting={"section": "news"}),
]


@pytest.mark.parametrize(
    ("section", "reserve", "deal", "price", "outcome", "result"),
    [
        ("", 2, None, 2.5, "bid", 2.5),
        ("", 2, "pmp", 6.5, "bid", 6.5),
        ("", 2, "fixed", 9.0, "bid", 4.0),
        ("", 4, "fixed", 4.0, "bid", 4.0),
        ("news", 2, "news", 3.0, "bid", 3.0),
        ("", 2, "pmp", 5.9, "below_deal_floor", 101),
        ("", 7, "pmp", 6.5, "below_deal_floor", 101),
        ("", 5, "fixed", 9.0, "unknown_deal", 4),
        ("", 2, "news", 9.0, "unknown_deal", 4),
        ("", 2, "video", 9.0, "unknown_deal", 4),
        ("", 2, "theirs", 9.0, "wrong_seat", 104),
        ("news", 2, None, 9.0, "deal_required", 4),
    ],
)
def test_deals(section, reserve, deal, price, outcome, result):
    terms = DealIndex(DEALS).terms(BANNER, {"section": section}, reserve * 10**6)
    found, bid = read(BANNER, reserve * 10**6, terms, adm="<p>", dealid=deal, price=price)
    assert (found, bid.loss if bid.fault else bid.price / 1e6) == (outcome, result)


def test_an_exchange_without_deals_may_name_its_own():
    outcome, bid = read(BANNER, adm="<p>", dealid="its-own")
    assert (outcome, bid.deal) == ("bid", "")


@given(floor=st.integers(1, 10**9), worth=st.decimals("0.00005", "500", places=6))
def test_a_bid_at_the_floor_sells_in_any_currency_and_one_under_it_does_not(floor, worth):
    rate = Rate("XTS", float(worth))
    sent = (floor / worth).quantize(Decimal(1), ROUND_CEILING)
    assert rate.to_theirs(floor) == sent

    def bid_of(micros):
        return read(BANNER, floor, None, {"XTS": rate}, "XTS", adm="<p>", price=int(micros) / 1e6)

    outcome, bid = bid_of(sent)
    assert (outcome, bid.price) == ("bid", (sent * worth).quantize(Decimal(1), ROUND_HALF_UP))
    assert bid.price >= floor
    assert Decimal(bid.expand("${AUCTION_PRICE}")) * 10**6 == sent
    assert bid_of(sent - 1)[0] == "below_floor"
