"""The baseline for whole page views: aiohttp on uvloop, moving the same messages, deciding nothing.

Usage: python -m benchmarks.page_relay PORT EXCHANGE_URL. It asks the exchange, answers with an ad
for each slot, and takes their beacons. After GET /sold/SHARE, that share sends its two notices.
"""

import asyncio
import gc
import json
import sys

import aiohttp
import uvloop
from aiohttp import web
from yarl import URL


async def serve(port: int, exchange: URL) -> None:
    connector = aiohttp.TCPConnector(limit=0)
    jar = aiohttp.DummyCookieJar()
    sending: set[asyncio.Task[None]] = set()
    notice = exchange.with_path("/n")
    share_sold = 0.0
    due = 0.0

    async def call() -> None:
        async with http.get(notice) as reply:
            await reply.read()

    def notify() -> None:
        sending.add(task := asyncio.create_task(call()))
        task.add_done_callback(sending.discard)

    async def decide(request: web.Request) -> web.Response:
        nonlocal due
        async with http.post(exchange, data=await request.read()) as reply:
            bids = json.loads(await reply.read())["seatbid"][0]["bid"]
        ads = []
        for bid in bids:
            sold, due = divmod(due + share_sold, 1)
            if sold:
                notify()
            url = f"http://bench/v1/impressions/{sold:.0f}{'x' * 200}"
            ads.append({"slot": bid["impid"], "html": bid["adm"], "impression_url": url})
        return web.json_response({"ads": ads})

    async def beacon(request: web.Request) -> web.Response:
        if request.match_info["ticket"].startswith("1"):
            notify()
        return web.Response(body=bytes(43), content_type="image/gif")

    async def set_share(request: web.Request) -> web.Response:
        nonlocal share_sold
        share_sold = float(request.match_info["share"])
        return web.Response()

    async with aiohttp.ClientSession(connector=connector, cookie_jar=jar) as http:
        app = web.Application()
        app.router.add_post("/v1/decisions", decide)
        app.router.add_get("/v1/impressions/{ticket}", beacon)
        app.router.add_get("/sold/{share}", set_share)
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port, backlog=4096).start()
        gc.freeze()  # As `adserver serve` does.
        gc.set_threshold(20_000)
        await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(serve(int(sys.argv[1]), URL(sys.argv[2])))
