"""The console's checks of session and origin."""

from tests.support.console import SHORT_FORM
from tests.support.servers import TOKEN, Clock, running, sign_in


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
            "POST", "/dashboard/new", headers | more, data=SHORT_FORM | {"csrf": offered}
        )
        assert response.status == 403
    assert (await client.report())["contracts"] == []
