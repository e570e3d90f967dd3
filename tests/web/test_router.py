"""Which origins may call from a browser."""

from tests.support.contracts import contract
from tests.support.servers import slot


async def test_only_listed_origins_may_ask_from_a_browser(serve):
    client = await serve(contracts=[contract()], server={"cors_origins": ["https://news.example"]})
    for origin, allowed in (
        ("https://news.example", True),
        (client.url, True),
        ("null", False),
        ("https://news.example.org", False),
    ):
        for method, success in (("OPTIONS", 204), ("POST", 200)):
            response = await client.call(
                method, "/v1/decisions", {"Origin": origin}, json={"slots": [slot()]}
            )
            assert response.status == (success if allowed else 403)
            assert response.headers.get("Access-Control-Allow-Origin") == (
                origin if allowed else None
            )
    assert (await client.account())["delivered"] == 2
