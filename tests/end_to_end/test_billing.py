"""3,000 sales and a slow notice endpoint, while the server is stopped, reloaded or killed."""

import asyncio
import signal
import time

import pytest
from aiohttp import web

from tests.support.processes import ad_server, write_config
from tests.support.servers import Client, eventually, session, slot

SALES = 3000


@pytest.mark.parametrize("upset", ["SIGTERM", "SIGHUP", "SIGKILL", "503"])
async def test_no_billing_notice_is_lost(bidder, tmp_path, store, upset):
    path = write_config(tmp_path / "a.toml", store=store, exchanges=[bidder.exchange()])
    bidder.notice_delay, gate = 0.5, asyncio.Semaphore(50)

    async def page():
        async with gate:
            decision = await client.decide(slot("1"), slot("2"), slot("3"))
        return [f"{decision['id']}/{ad['slot']}" for ad in decision["ads"] if ad["exchange"]]

    async def nothing_waits():
        return (await client.report())["billing"]["billed"]["impressions"] == SALES

    async with ad_server(path) as server, session() as http:
        client = Client(http, server.url)
        if upset == "503":
            until = time.monotonic() + 5
            bidder.answer_bill = lambda _: web.Response(
                status=503 if time.monotonic() < until else 204
            )
        sales = [
            sale for sold in await asyncio.gather(*(page() for _ in range(1000))) for sale in sold
        ]
        assert len(bidder.heard("bill")) < len(sales) == SALES

        if upset == "SIGHUP":
            write_config(path, store=store, exchanges=[bidder.exchange(name="renamed")])
        if upset != "503":
            server.process.send_signal(getattr(signal, upset))
        if upset in ("SIGTERM", "SIGKILL"):
            await asyncio.to_thread(server.process.wait, 60)
            await asyncio.to_thread(server.start)  # On Redis, this is another node.
        await eventually(nothing_waits, 60)
    billed = bidder.heard("bill")
    assert billed.keys() == set(sales)
    assert upset == "SIGKILL" or set(billed.values()) == {1}
    assert "Traceback" not in server.log.read_text()
