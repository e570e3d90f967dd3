"""VAST from the server's own route, with contracts and the mock exchange."""

import asyncio
import json

import jsonschema
import pytest

from tests.support.in_process import contract
from tests.support.processes import data_folder
from tests.support.servers import Clock, eventually, exchange, slot
from tests.support.vast import FILE, Vast, video_contract

BOTH_MODES = pytest.mark.parametrize("count_on", ["decision", "render"])


async def ask(client, query="", headers=None):
    return Vast(await client.ok("GET", f"/v1/vast?slot=pre&{query}", headers or {}))


async def fetch(client, *urls):
    for url in urls:
        if url.startswith(client.url):
            await client.ok("GET", url.replace("[ERRORCODE]", "405"), {})


def titles(document):
    return document.texts("AdTitle")


@BOTH_MODES
@pytest.mark.parametrize("source", ["contract", "exchange"])
async def test_only_the_impression_books_and_bills(serve, mock_exchange, count_on, source):
    mock_exchange.bids["pre"] = 9.0 if source == "exchange" else None
    client = await serve(
        count_on=count_on, contracts=[video_contract()], exchanges=[exchange(mock_exchange)]
    )
    document = await ask(client)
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
    documents = [await ask(client, q) for q in ("", "t.k=a", "t.k=b&gdpr=1", "t.k=a&t.k=b&ads=3")]
    for kind in ("inline", "wrapper"):
        for on_win in (False, True):
            mock_exchange.configure(vast=kind, markup_on_win=on_win)
            documents.append(await ask(client, "max_duration=10&skippable=1&width=640&height=360"))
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
        assert titles(await ask(client, query)) == expected, query
    assert (await client.ad())["contract"] == "banner"


async def test_a_break_keeps_rivals_apart(serve, mock_exchange):
    contracts = [
        video_contract("cola", cpm=9.0, category="drinks"),
        video_contract("soda", cpm=8.0, category="drinks"),
        video_contract("rail", cpm=2.0),
    ]
    client = await serve(contracts=contracts, exchanges=[exchange(mock_exchange)])
    mock_exchange.script({"pre-2": 0.5})
    document = await ask(client, "ads=4")
    assert sorted(titles(document)) == ["Bidder scripted", "cola", "rail"]
    assert [ad.get("sequence") for ad in document.all("Ad")] == ["1", "2", "3"]
    (request,) = mock_exchange.requests
    assert [(i["tagid"], i["video"]["podid"]) for i in request["imp"]] == [("pre", "pre")] * 4


@BOTH_MODES
async def test_an_unplayed_video_holds_its_place_under_a_hard_cap(serve, store, count_on):
    terms, clock = video_contract(impressions=3, hard_cap=True), Clock()
    terms["creatives"] += contract()["creatives"]
    client = await serve(clock, store=store, count_on=count_on, contracts=[terms])
    banner = await client.ad()
    served = [d for d in await asyncio.gather(*(ask(client) for _ in range(6))) if titles(d)]
    assert len(served) == 2
    assert (await client.ad())["source"] == "none"

    await fetch(client, banner["impression_url"], *served[0].texts("Impression"))
    assert not titles(await ask(client))
    clock.now += 2 * 3600  # The other was never played.
    assert titles(await ask(client)) == ["a"]
    assert (await client.account())["delivered"] == 2


async def test_the_query_carries_privacy_and_mistakes_are_named(serve, mock_exchange):
    origin = "https://news.example"
    client = await serve(exchanges=[exchange(mock_exchange)], server={"cors_origins": [origin]})
    query = "gdpr=1&gdpr_consent=CP1&gpp_sid=2,7&us_privacy=[US_PRIVACY]&coppa=-1&cb=12"
    response = await client.call("GET", f"/v1/vast?slot=pre&{query}", {"Origin": origin})
    assert response.headers["Access-Control-Allow-Origin"] == origin
    assert response.headers["Access-Control-Allow-Credentials"] == "true"
    (request,) = mock_exchange.requests
    assert (request["regs"], request["user"]) == (
        {"gdpr": 1, "gpp_sid": [2, 7]},
        {"consent": "CP1"},
    )

    for query, field in {
        "": "slot",
        "slot=a&ads=11": "ads",
        "slot=a&max_duration=long": "max_duration",
        "slot=a&min_duration=20&max_duration=10": "max_duration",
        "slot=a&mimes=mp4": "mimes[0]",
        "slot=a&gdpr=maybe": "gdpr",
    }.items():
        response = await client.call("GET", f"/v1/vast?{query}", {})
        assert (response.status, response.data["field"]) == (400, field)
    elsewhere = {"Origin": "https://other.example"}
    assert (await client.call("GET", "/v1/vast?slot=a", elsewhere)).status == 403
    assert not (await ask(client, headers={"User-Agent": "Googlebot/2.1"})).all("Ad")
    assert len(mock_exchange.requests) == 1


async def test_what_a_player_does_not_know_costs_no_ad_and_is_no_user_key(serve):
    capped = video_contract("capped", cpm=9.0, frequency_cap={"impressions": 1})
    client = await serve(contracts=[capped, video_contract()])
    query = "user=-1&url=-2&width=0&height=-1&start_delay=-1&mimes=video/mp4,"
    assert titles(await ask(client, query)) == ["a"]
