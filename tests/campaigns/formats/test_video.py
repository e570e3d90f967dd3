"""Video ads from contracts and from bids, as VAST."""

import json
from urllib.parse import quote

import jsonschema
import pytest

from adserver import Slot, VideoSlot
from tests.support.bids import read_bid
from tests.support.contracts import contract
from tests.support.processes import data_folder
from tests.support.servers import eventually, exchange, slot
from tests.support.vast import BOTH_MODES, FILE, ask_vast, fetch, inline, titles, video_contract


@BOTH_MODES
@pytest.mark.parametrize("source", ["contract", "exchange"])
async def test_only_the_impression_books_and_bills(serve, mock_exchange, count_on, source):
    mock_exchange.bids["pre"] = 9.0 if source == "exchange" else None
    client = await serve(
        count_on=count_on, contracts=[video_contract()], exchanges=[exchange(mock_exchange)]
    )
    document = await ask_vast(client)
    others = [url for t in ("Tracking", "Error", "ClickTracking") for url in document.texts(t)]
    await fetch(client, *others, *others, *document.texts("ClickThrough"))
    report = await client.report()
    assert (report["revenue"], report["contracts"][0]["delivered"]) == (0, 0)
    assert "billing" not in [notice.kind for notice in mock_exchange.notices]

    await fetch(client, *document.texts("Impression") * 2)
    assert (await client.report())["revenue"] == (0.009 if source == "exchange" else 0.004)
    events = [e for e in await client.events() if e["type"] != "decision"]
    assert {(e["source"], e["size"]) for e in events} == {(source, "video")}
    assert sorted(e.get("event", e["type"]) for e in events) == [
        *("click", "complete", "error", "first_quartile", "impression"),
        *("midpoint", "skip", "start", "third_quartile"),
    ]
    assert [e["code"] for e in events if "code" in e] == [405]
    (row,) = (await client.ok("GET", "/v1/report/breakdown?by=size"))["rows"]
    assert row["size"] == "video"
    assert row["impressions"] == row["clicks"] == row["video_complete"] == 1
    if source == "exchange":
        await eventually(lambda: [n.kind for n in mock_exchange.notices].count("billing") == 1)


async def test_every_kind_of_answer_follows_the_schemas(serve, mock_exchange):
    agency = {"files": [], "vast_url": "https://agency.example/v?a=1&cb=[timestamp]&g=${GDPR}"}
    contracts = [
        video_contract('<"a">]]>', video={"skip_after": 5, "duration": 15.5}, targeting={"k": "a"}),
        video_contract("b", video=agency, targeting={"k": "b"}),
    ]
    deals = [{"id": "d", "floor": 1.0, "seats": ["nobody"]}]
    client = await serve(contracts=contracts, exchanges=[exchange(mock_exchange, deals=deals)])
    mock_exchange.script(None, None, None, None, *[9.0] * 4)
    documents = [
        await ask_vast(client, q) for q in ("", "t.k=a", "t.k=b&gdpr=1", "t.k=a&t.k=b&ads=3")
    ]
    for kind in ("inline", "wrapper"):
        for on_win in (False, True):
            mock_exchange.configure(vast=kind, markup_on_win=on_win)
            documents.append(
                await ask_vast(client, "max_duration=10&skippable=1&width=640&height=360")
            )
    kinds = [(len(d.all("InLine")), len(d.all("Wrapper"))) for d in documents]
    assert kinds == [(0, 0), (1, 0), (0, 1), (1, 1), (1, 0), (1, 0), (0, 1), (0, 1)]
    assert documents[1].texts("Duration") == ["00:00:15.500"]
    assert documents[2].texts("VASTAdTagURI")[0].endswith("&g=1")
    assert {d.all("Linear")[0].get("skipoffset") for d in documents[4:]} == {"00:00:05"}
    (imp,) = mock_exchange.requests[-1]["imp"]
    assert "banner" not in imp
    assert [imp["video"][key] for key in ("maxduration", "skip", "skipafter")] == [10, 1, 5]

    await client.decide(slot(native={}))
    schema = json.loads((data_folder() / "openrtb" / "schema-2.6.json").read_text())
    validator = jsonschema.validators.validator_for(schema)(schema)
    for request in mock_exchange.requests[-3:]:
        validator.validate(request)
    for document in documents:
        document.validate()


async def test_a_creative_must_fit_the_slot(serve):
    client = await serve(
        contracts=[
            video_contract("long", 1000, 9.0, {"duration": 30}),
            video_contract("skippable", 1000, 7.0, {"skip_after": 5}),
            video_contract("webm", 1000, 5.0, {"files": [FILE | {"type": "video/webm"}]}),
            contract("banner", 1000, 20.0),
        ],
        house=[{"video": {"duration": 6, "files": [FILE]}}],
    )
    for query, expected in {
        "": ["long"],
        "max_duration=30": ["long"],
        "max_duration=29": ["skippable"],
        "max_duration=29&skippable=0": ["webm"],
        "max_duration=29&skippable=0&mimes=video/mp4": ["house"],
        "min_duration=31": [],
    }.items():
        assert titles(await ask_vast(client, query)) == expected, query
    assert (await client.ad())["contract"] == "banner"


async def test_a_break_keeps_rivals_apart(serve, mock_exchange):
    contracts = [
        video_contract("cola", cpm=9.0, category="drinks"),
        video_contract("soda", cpm=8.0, category="drinks"),
        video_contract("rail", cpm=2.0),
    ]
    client = await serve(contracts=contracts, exchanges=[exchange(mock_exchange)])
    mock_exchange.script({"pre-2": 0.5})
    document = await ask_vast(client, "ads=4")
    assert sorted(titles(document)) == ["Bidder scripted", "cola", "rail"]
    assert [ad.get("sequence") for ad in document.all("Ad")] == ["1", "2", "3"]
    (request,) = mock_exchange.requests
    assert [(i["tagid"], i["video"]["podid"]) for i in request["imp"]] == [("pre", "pre")] * 4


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
    assert read_bid(Slot("1", video=VideoSlot(**slot)), **bid)[0] == outcome
