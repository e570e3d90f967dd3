"""The token, and forwarded headers."""

import pytest

from tests.support.contracts import contract
from tests.support.servers import exchange, running


async def test_there_is_no_default_token(sqlite_store):
    async with running({"store": sqlite_store}, token="") as client:
        for value in ("Bearer", "Bearer ", "Bearer None"):
            assert (await client.call("GET", "/v1/report", {"Authorization": value})).status == 401
        assert (await client.call("POST", "/dashboard/login", {}, data={"token": ""})).status == 401


@pytest.mark.parametrize("proxies", [[], ["192.0.2.0/24"], ["127.0.0.1"]])
async def test_forwarded_headers_count_only_from_listed_proxies(serve, mock_exchange, proxies):
    client = await serve(
        contracts=[contract()],
        exchanges=[exchange(mock_exchange)],
        server={"trusted_proxies": proxies},
    )
    headers = {
        "X-Forwarded-For": "203.0.113.7",
        "X-Forwarded-Proto": "https",
        "X-Forwarded-Host": "ads.example",
    }
    ad, believed = await client.ad(headers=headers), proxies == ["127.0.0.1"]
    assert mock_exchange.requests[0]["device"]["ip"] == ("203.0.113.0" if believed else "127.0.0.0")
    assert ad["impression_url"].startswith("https://ads.example/" if believed else client.url)
