"""The labels that the server adds to a page view."""

import asyncio

import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from adserver.visitors.detection import device_class
from tests.support.contracts import wanting
from tests.support.servers import exchange, slot
from tests.support.visitors import PHONE, WEBKIT, eligible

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
