"""Read what the mock exchange bids and what it is billed."""

import json

from exchange_mock import MockExchange, Settings
from tests.support.servers import eventually, session


async def prices(floor, count=150, **settings):
    found = []
    async with MockExchange(Settings(**settings)) as mock, session() as http:
        for _ in range(count):
            async with http.post(
                mock.url, json={"id": "x", "imp": [{"id": "1", "bidfloor": floor}]}
            ) as reply:
                body = await reply.read()
                found.append(json.loads(body)["seatbid"][0]["bid"][0]["price"] if body else None)
    return found


def billed(mock):
    return eventually(lambda: [n.price for n in mock.notices if n.kind == "billing"])
