"""What the public routes accept, and how they refuse."""

import json
import re

from tests.support.contracts import SHOP, contract, showing
from tests.support.servers import TOKEN, Clock, exchange, slot
from tests.support.visitors import BROWSER


async def test_a_byte_order_mark_is_read(serve):
    client, body = await serve(), json.dumps({"slots": [slot()]}).encode("utf-8-sig")
    assert (await client.call("POST", "/v1/decisions", data=body)).status == 200


async def test_a_visitor_who_clicks_never_sees_an_error(serve):
    async def location(url):
        return (await client.call("GET", url, BROWSER)).headers.get("Location")

    clock, limits = Clock(), {"rate_limit": 0.001, "rate_burst": 1}
    client = await serve(clock, server=limits, site={"domain": "news.example"})
    await client.ok("POST", "/v1/contracts", json=showing("x", click_url=SHOP + "&r=[timestamp]"))
    late, limited = [(await client.ad())["click_url"] for _ in "12"]
    clock.now += 86_400
    assert re.fullmatch(re.escape(SHOP) + r"&r=\d+", await location(late))
    clock.now -= 86_400
    assert SHOP in await location(limited)
    assert (await client.account())["clicks"] == 0
    assert await location(late[:-9]) == "https://news.example/"
    assert (await client.call("GET", late[:-9], {})).status == 404  # Programs are told.
    await client.ok("PUT", "/v1/contracts/a", json=showing("no link"))
    assert await location(late) == "https://news.example/"


async def test_strangers_get_ads_but_no_prices_and_no_say(serve):
    client = await serve(contracts=[contract(cpm=4.321)])
    for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": TOKEN}):
        ad = await client.ad(headers=headers)
        assert ad["html"] == "<p>a</p>"
        assert not {"price", "reserve"} & ad.keys()
        for page, field in (
            ({"slots": [slot(values={})]}, "slots[0].values"),
            ({"slots": [slot(bid=0)]}, "slots[0].bid"),
            ({"slots": [slot()], "device": {"ip": "192.0.2.1"}}, "device"),
        ):
            refused = await client.call("POST", "/v1/decisions", headers, json=page)
            assert (refused.status, refused.data["field"]) == (401, field)
    assert (await client.account())["delivered"] == 3


BAD_REQUESTS = [
    (b"", 400, "not valid JSON"),
    (b"\xff\xfe{}", 400, "not valid JSON"),
    (b'{"slots": [{"id": "t", "sizes": ["1x1"], "bid": NaN}]}', 400, "not valid JSON"),
    (b'{"slots": [{"id": "t", "sizes": ["1x1"], "bid": 1e999}]}', 400, "slots[0].bid"),
    (b'{"targeting": {"k": ' + b"[" * 100_000, 400, "targeting"),
    (b" " * 300_000, 413, "body"),
    ({"x` - at `$.foo": 1}, 400, "unknown key"),
    ([], 400, "expected object"),
    ({}, 400, "slots: is required"),
    ({"slots": []}, 400, "slots"),
    ({"slots": [slot(str(n)) for n in range(33)]}, 400, "slots: expected array of length <= 32"),
    ({"slots": [slot(), slot()]}, 400, "slots[1].id: duplicate"),
    ({"slots": [{"id": "t"}]}, 400, "slots[0].sizes"),
    ({"slots": [slot(sizes=["300x250\n"])]}, 400, "slots[0].sizes[0]: must be a size"),
    ({"slots": [slot(values={"a": 1, "b": -1})]}, 400, "slots[0].values.b"),
    (
        {"slots": [slot(values={"aa": 1})]},
        400,
        "slots[0].values.aa: no such contract; did you mean 'a'",
    ),
    ({"slots": [slot(bid=True)]}, 400, "slots[0].bid"),
    ({"slots": [slot()], "targetting": {}}, 400, "did you mean 'targeting'"),
    ({"slots": [slot()], "targeting": {"ok": "x", "k": {"x": 1}}}, 400, "targeting.k"),
    ({"slots": [slot()], "device": {"ip": "nowhere"}}, 400, "device.ip"),
]


async def test_a_bad_request_names_its_field_and_changes_nothing(serve, mock_exchange):
    client = await serve(contracts=[contract()], exchanges=[exchange(mock_exchange)])
    before = await client.report()
    for body, status, cause in BAD_REQUESTS:
        data = body if isinstance(body, bytes) else json.dumps(body)
        response = await client.call("POST", "/v1/decisions", data=data)
        assert response.status == status, cause
        assert cause in response.data["error"]
    assert await client.report() == before
    assert mock_exchange.requests == []
