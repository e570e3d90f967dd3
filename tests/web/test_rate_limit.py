"""The rate limit of each client."""

import asyncio

from tests.support.servers import AUTH, slot


async def test_the_rate_limit_is_per_client_and_spares_trusted_callers(serve):
    limits = {"rate_limit": 0.001, "rate_burst": 3, "trusted_proxies": ["127.0.0.1"]}
    client = await serve(server=limits)

    async def statuses(headers):
        calls = (
            client.call("POST", "/v1/decisions", headers, json={"slots": [slot()]})
            for _ in range(5)
        )
        return sorted(response.status for response in await asyncio.gather(*calls))

    assert await statuses({"X-Forwarded-For": "192.0.2.1"}) == [200, 200, 200, 429, 429]
    assert await statuses({"X-Forwarded-For": "192.0.2.9, 192.0.2.1"}) == [429] * 5
    assert await statuses({"X-Forwarded-For": "2001:db8::1"}) == [200, 200, 200, 429, 429]
    assert await statuses({"X-Forwarded-For": "2001:db8::2"}) == [429] * 5
    assert await statuses({"X-Forwarded-For": "192.0.2.1", **AUTH}) == [200] * 5
