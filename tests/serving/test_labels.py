"""What a page says of itself, and what the server can tell."""

import asyncio
import json

import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from adserver import Config, ConfigError, InvalidInputError, Slot
from adserver.campaigns.contract import Contract
from adserver.inputs.validation import convert
from adserver.replay import TraceFile, replay
from adserver.visitors.detection import device_class
from tests.support.in_process import contract
from tests.support.processes import write_config
from tests.support.servers import exchange, running, sign_in, slot

WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)"
PHONE = f"Mozilla/5.0 (Linux; Android 14; Pixel 8) {WEBKIT} Chrome/140.0 Mobile Safari/537.36"
AGENTS = {
    PHONE: "mobile",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Mobile/15E148 Safari/604.1": "mobile",
    "Mozilla/5.0 (Android 14; Mobile; rv:140.0) Gecko/140.0 Firefox/140.0": "mobile",
    "Mozilla/5.0 (iPad; CPU OS 17_0 like Mac OS X) Mobile/15E148 Safari/604.1": "tablet",
    f"Mozilla/5.0 (Linux; Android 13; SM-X700) {WEBKIT} Chrome/140.0 Safari/537.36": "tablet",
    f"Mozilla/5.0 (SMART-TV; Linux; Tizen 7.0) {WEBKIT} 94.0/7.0 TV Safari/537.36": "tv",
    f"Mozilla/5.0 (Linux; Android 9; AFTMM Build/PS7285) {WEBKIT} Mobile Safari/537.36": "tv",
    f"Mozilla/5.0 (Web0S; Linux/SmartTV) {WEBKIT} Chrome/87.0 Safari/537.36": "tv",
    f"Mozilla/5.0 (Windows NT 10.0; Win64; x64) {WEBKIT} Chrome/140.0 Safari/537.36": "desktop",
    "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) Version/18.0 Safari/605.1.15": "desktop",
    f"Mozilla/5.0 (X11; CrOS x86_64 14541.0.0) {WEBKIT} Chrome/140.0 Safari/537.36": "desktop",
    "curl/8.5.0": None,
}
LAYOUTS = {
    "maxmind": {"country": {"iso_code": "AT"}, "subdivisions": [{"iso_code": "9"}]},
    "flat": {"country_code": "AT"},
}


def database(path, record):
    writer = MMDBWriter(ip_version=6, ipv4_compatible=True)
    writer.insert_network(IPSet(["203.0.113.0/24", "2001:db8::/32"]), record)
    writer.to_db_file(str(path))
    return str(path)


def wanting(**conditions):
    return [contract(name, 99, targeting=condition) for name, condition in conditions.items()]


async def eligible(client, headers=(), **page):
    page = {"slots": [slot()], **page}
    auth = {"Authorization": "Bearer test-token", **dict(headers)}
    slots = (await client.ok("POST", "/v1/explain", auth, json=page))["slots"]
    found = [{row["id"] for row in each["contracts"] if row["eligible"]} for each in slots]
    return found[0] if len(found) == 1 else found


def test_device_classes():
    assert {agent: device_class(agent) for agent in AGENTS} == AGENTS


@pytest.mark.parametrize("layout", LAYOUTS)
async def test_the_server_supplies_what_the_request_does_not(
    serve, mock_exchange, tmp_path, layout
):
    client = await serve(
        detect={"geo_database": database(tmp_path / "geo.mmdb", LAYOUTS[layout])},
        server={"trusted_proxies": ["127.0.0.1"]},
        exchanges=[exchange(mock_exchange)],
        contracts=wanting(
            austria={"country": "AT"},
            vienna={"subdivision": "AT-9"},
            phones={"device": "mobile"},
            top={"slot": "top"},
        ),
    )
    await asyncio.to_thread((tmp_path / "geo.mmdb").write_bytes, b"")  # An update, in place.
    vienna = {"vienna"} if layout == "maxmind" else set()
    for address in ("203.0.113.9", "2001:db8::1", "::ffff:203.0.113.9"):
        headers = {"X-Forwarded-For": address, "User-Agent": PHONE}
        assert await eligible(client, headers) == {"austria", "phones", "top"} | vienna
    given = {"country": "DE", "device": "tv", "slot": "other"}
    assert await eligible(client, headers, targeting=given) == set()
    assert await eligible(client, slots=[slot(), slot("x"), slot("y", name="top")]) == [
        {"top"},
        set(),
        {"top"},
    ]

    for privacy, region in (({}, {"region": "9"} if vienna else {}), ({"gpc": True}, {})):
        await client.ad(headers=headers, privacy=privacy)
        device = mock_exchange.requests[-1]["device"]
        assert (device["devicetype"], device["geo"]) == (4, {"country": "AUT", "type": 2, **region})


@pytest.mark.parametrize("proxies", [[], ["127.0.0.1"]])
async def test_a_country_header_counts_only_from_a_trusted_proxy(serve, proxies):
    client = await serve(
        detect={"country_header": "CF-IPCountry", "subdivision_header": "CF-Region-Code"},
        server={"trusted_proxies": proxies},
        contracts=wanting(us={"country": "US"}, ca={"subdivision": "US-CA"}, xx={"country": "XX"}),
    )
    told = {"cf-ipcountry": "us", "CF-Region-Code": "CA"}
    assert await eligible(client, told) == ({"us", "ca"} if proxies else set())
    assert await eligible(client, told, device={"ip": "203.0.113.9"}) == set()
    assert await eligible(client, {"CF-IPCountry": "XX"}) == set()


async def test_without_the_section_nothing_is_supplied(serve):
    client = await serve(contracts=wanting(phones={"device": "mobile"}, top={"slot": "top"}))
    assert await eligible(client, {"User-Agent": PHONE}) == set()


async def test_a_bad_database_changes_nothing(tmp_path):
    (tmp_path / "notes.mmdb").write_text("notes")
    path = write_config(tmp_path / "a.toml", detect={}, contracts=[contract()])
    async with running(path) as client:
        for name, cause in (("notes.mmdb", "not an MMDB file"), ("none.mmdb", "No such file")):
            write_config(path, detect={"geo_database": name})
            with pytest.raises(ConfigError, match=cause):
                await client.server.reload()
        assert (await client.ad())["contract"] == "a"


async def test_booleans_decimals_and_nulls_are_read_as_meant(serve):
    client = await serve(
        contracts=wanting(yes={"k": "true"}, no={"k": False}, whole={"k": 217}, part={"k": "2.5"})
    )
    for label, expected in (
        (True, "yes"),
        ("false", "no"),
        (217.0, "whole"),
        ([None, 2.5], "part"),
    ):
        assert await eligible(client, targeting={"k": label}) == {expected}
    for label in (None, 1, [None]):
        assert await eligible(client, targeting={"k": label}) == set()


async def test_a_slots_labels_lie_over_the_pages(serve):
    rules = [{"targeting": {"pos": "top"}, "cpm": 9}]
    capped = contract("few", targeting={"pos": "low"}, frequency_cap={"impressions": 1})
    client = await serve(contracts=[contract(value_rules=rules, exclude={"k": "x"}), capped])
    slots = [
        slot("1"),
        slot("2", targeting={"k": None, "pos": "top"}),
        slot("3", targeting={"pos": "low"}),
    ]
    ads = (await client.decide(*slots, targeting={"k": "x"}))["ads"]  # With no user, for the cap.
    assert [(ad["contract"], ad["price"]) for ad in ads] == [(None, 0), ("a", 9), (None, 0)]


@pytest.mark.parametrize("ignore_case", [True, False])
async def test_case_is_ignored_or_pointed_out(serve, caplog, ignore_case):
    contracts = [
        contract("a", exclude={"section": "obituaries"}),
        contract("b", targeting={"Region": "Straße"}, category="Cars"),
        contract("c", category="cars"),
    ]
    client = await serve(contracts=contracts, ignore_case=ignore_case)
    page = {"section": "Obituaries", "region": "STRASSE"}
    assert await eligible(client, targeting=page) == ({"b", "c"} if ignore_case else {"a", "c"})
    ads = (await client.decide(slot("1"), slot("2"), slot("3"), targeting={"Region": "Straße"}))[
        "ads"
    ]
    assert sum(ad["contract"] in ("b", "c") for ad in ads) == (1 if ignore_case else 2)

    await client.node.housekeeping.once()
    dashboard = (await client.ok("GET", "/dashboard", (await sign_in(client))[0])).decode()
    for text in (str((await client.report())["warnings"]), caplog.text, dashboard):
        assert ("section = Obituaries" in text, "Region" in text) == (not ignore_case,) * 2
    assert ("the category is spelled" in dashboard) != ignore_case


def test_replay_supplies_the_same_labels(tmp_path):
    page = {"slots": [slot("side"), slot("top")], "device": {"ua": PHONE}}
    (tmp_path / "t.jsonl").write_text(json.dumps(page))
    config = {"detect": {}, "contracts": wanting(a={"device": "mobile", "slot": "top"})}
    decisions = []
    replay(TraceFile(tmp_path / "t.jsonl", config), config, on_decision=decisions.append)
    assert [ad["contract"] for ad in decisions[0]["ads"]] == [None, "a"]


async def test_keys_that_differ_in_case_all_count_unless_a_slot_replaces_them(serve):
    client = await serve(contracts=[contract(exclude={"section": "sad"})], ignore_case=True)
    for labels in ({"section": "sad", "Section": None}, {"Section": "sad", "section": "news"}):
        assert await eligible(client, targeting=labels) == set()
    own = slot(targeting={"SECTION": "news"})
    assert (await client.decide(own, targeting={"section": "sad"}))["ads"][0]["contract"] == "a"


@pytest.mark.parametrize("label", [float("nan"), float("inf")])
async def test_a_label_that_could_not_be_stored_is_refused(serve, label):
    with pytest.raises(InvalidInputError, match="targeting"):
        convert({"contracts": [contract(targeting={"lang": label})]}, Config)
    client = await serve()
    with pytest.raises(InvalidInputError, match="cannot be stored"):
        await client.node.contracts.create(Contract("a", 1, cpm=1, targeting={"lang": label}))
    with pytest.raises(InvalidInputError):
        await client.server.decide([Slot("top", ["300x250"], name="\udcff")])
    assert (await client.report())["contracts"] == []
