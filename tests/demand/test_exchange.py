"""Faulty and late exchanges."""

import asyncio
from typing import get_args

import pytest
from aiohttp import web

from exchange_mock.settings import Fault
from tests.support.contracts import contract
from tests.support.reports import outcomes
from tests.support.servers import exchange, listening

OUTCOME_OF = {
    "timeout": "timeout",
    "disconnect": "connection",
    "server-error": "http_error",
    "oversized": "oversized",
    "malformed": "malformed",
    "wrong-id": "wrong_id",
    "wrong-currency": "wrong_currency",
    "wrong-size": "wrong_size",
    "bad-price": "bad_price",
    "below-floor": "below_floor",
}


@pytest.mark.parametrize("fault", get_args(Fault))
async def test_a_fault_is_a_counted_no_bid_and_the_next_auction_works(serve, mock_exchange, fault):
    client = await serve(
        contracts=[contract()], exchanges=[exchange(mock_exchange, timeout_ms=1000)]
    )
    mock_exchange.script(fault, 9.0)
    assert [(await client.ad())["source"] for _ in "12"] == ["contract", "exchange"]
    assert await outcomes(client) == [{OUTCOME_OF[fault]: 1, "bid": 1}]
    assert (await client.report())["timeouts"] == (fault == "timeout")


async def test_the_margin_follows_an_exchange_that_answers_after_tmax(serve):
    async def late(http):
        request = await http.json()
        await asyncio.sleep(request["tmax"] / 1000 + 0.2)
        return web.Response(status=204)

    app = web.Application()
    app.router.add_post("/", late)
    async with listening(app) as url:
        client = await serve(exchanges=[{"name": "x", "url": url, "timeout_ms": 1000}])
        for _ in range(4):
            await client.ad()
        assert (await outcomes(client))[0]["no_bid"] >= 2
