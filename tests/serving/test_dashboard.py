import re

import pytest

from tests.support.in_process import contract
from tests.support.servers import TOKEN, Clock, running, sign_in

FORM = {"id": "new", "impressions": "50", "cpm": "2.5", "size": "300x250", "html": "<p>Hi</p>"}


async def test_every_page_needs_a_live_session(sqlite_store):
    clock, config = Clock(), {"store": sqlite_store}
    async with running(config, clock) as client:
        for path, methods in client.server._router.routes.items():
            if path.startswith("/dashboard") and path != "/dashboard/login":
                for method in methods:
                    response = await client.call(method, path.replace("{id}", "a"), {})
                    assert response.headers["Location"] == "/dashboard/login"
        assert (
            await client.call("POST", "/dashboard/login", {}, data={"token": "é"})
        ).status == 401
        headers, _ = await sign_in(client)
        assert (await client.call("GET", "/v1/report", headers)).status == 401
    for token, hours, status in ((TOKEN, 11, 200), (TOKEN, 12, 303), ("another", 0, 303)):
        async with running(config, Clock(clock.now + hours * 3600), token) as client:
            assert (await client.call("GET", "/dashboard?by=day", headers)).status == status


async def test_forms_resist_cross_site_requests(serve):
    client = await serve()
    headers, csrf = await sign_in(client)
    _, other_csrf = await sign_in(client)
    for more, offered in (
        ({}, ""),
        ({}, other_csrf),
        ({"Origin": "https://other.example"}, csrf),
        ({"Sec-Fetch-Site": "same-site"}, csrf),
    ):
        response = await client.call(
            "POST", "/dashboard/new", headers | more, data=FORM | {"csrf": offered}
        )
        assert response.status == 403
    assert (await client.report())["contracts"] == []


async def test_text_stays_text_and_a_refused_form_keeps_what_was_typed(serve):
    text = '"><img src=x onerror=alert(1)>'
    client = await serve(exchanges=[{"name": text, "url": "http://127.0.0.1:1"}])
    headers, csrf = await sign_in(client)
    form = FORM | {"csrf": csrf, "id": text, "advertiser": text, "html": "</textarea>" + text}
    refused = await client.call("POST", "/dashboard/new", headers, data=form | {"cpm": text})
    assert (refused.status, b"Must be a number" in refused.data) == (400, True)
    await client.ok("POST", "/dashboard/new", headers, data=form)
    overview = await client.ok("GET", "/dashboard", headers)
    edit = await client.ok("GET", re.search(rb'href="([^"]+)">Edit', overview)[1].decode(), headers)
    for page in (refused.data, overview, edit):
        assert b"<img" not in page
        assert b"&lt;img src=x" in page


@pytest.mark.parametrize(
    ("typed", "stored"), [("2026-07-01T00:00", "2026-07-01T00:00:00+02:00"), ("", None)]
)
async def test_an_edit_changes_only_what_was_typed(serve, typed, stored):
    client = await serve(timezone="Europe/Vienna")
    headers, _ = await sign_in(client)
    hidden = {
        "targeting": {"place": ["Graz, Styria"]},
        "exclude": {"k": "x"},
        "start": "2026-01-01T00:00:30Z",
    }
    terms = contract("new", 50, 2.5, end="2027-01-01T00:00:00Z", **hidden)
    terms["creatives"].append({"size": "1x1", "html": "second"})
    await client.ok("POST", "/v1/contracts", json=terms)
    page = (await client.ok("GET", "/dashboard/contracts/new", headers)).decode()
    form = dict(re.findall(r'name="(\w+)" value="(.*?)"', page))
    form |= {"targeting": 'place = "Graz, Styria"\r\nk = a, b', "html": "<p>Hi</p>", "end": typed}
    await client.ok("PATCH", "/v1/contracts/new", json={"cpm": 9, "hard_cap": True})  # Meanwhile.
    hidden |= {"cpm": 9, "hard_cap": True, "targeting": hidden["targeting"] | {"k": ["a", "b"]}}
    await client.ok("POST", "/dashboard/contracts/new", headers, data=form)
    after = await client.ok("GET", "/v1/contracts/new")
    assert hidden.items() <= after.items()
    assert after.get("end") == stored
    assert after["creatives"] == [
        terms["creatives"][0] | {"html": "<p>Hi</p>"},
        terms["creatives"][1],
    ]
