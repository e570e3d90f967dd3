"""What the routes for contracts refuse."""

from zoneinfo import ZoneInfo

from tests.support.contracts import contract


async def test_a_time_zone_is_not_read_on_the_event_loop(serve):
    client = await serve()
    ZoneInfo.clear_cache(only_keys=["Asia/Thimphu", "Africa/Lome"])
    await client.ok("POST", "/v1/contracts", json=contract(timezone="Asia/Thimphu"))
    await client.ok("PATCH", "/v1/contracts/a", json={"timezone": "Africa/Lome"})
    refused = await client.call("PATCH", "/v1/contracts/a", json={"timezone": "Mars/Base"})
    assert (refused.status, refused.data["field"]) == (400, "timezone")


async def test_bad_edits_are_refused_and_change_nothing(serve):
    client = await serve(contracts=[contract("filed")])
    await client.ok("POST", "/v1/contracts", json=contract())
    before = await client.ok("GET", "/v1/contracts")
    script = {"size": "1x1", "html": "x", "click_url": "javascript:alert(1)"}
    for method, path, body, status, cause in (
        ("POST", "", contract(), 409, "exists already"),
        ("POST", "", contract("b", 0), 400, "impressions"),
        ("POST", "", contract("b/c"), 400, "id"),
        ("POST", "", [], 400, "expected object"),
        ("PATCH", "/a", {"creatives": [script]}, 400, "creatives[0].click_url"),
        ("PATCH", "/a", {"cmp": 1}, 400, "did you mean 'cpm'"),
        ("PATCH", "/a", {"id": "b"}, 400, "id: cannot be changed"),
        ("PUT", "/a", {"cpm": 1}, 400, "impressions: is required"),
        ("PATCH", "/nobody", {}, 404, "nobody"),
        ("PATCH", "/filed", {"cpm": 1}, 409, "configuration file"),
        ("DELETE", "/filed", None, 409, "configuration file"),
    ):
        response = await client.call(method, "/v1/contracts" + path, json=body)
        assert (response.status, cause in response.data["error"]) == (status, True), response.data
    assert await client.ok("GET", "/v1/contracts") == before
