"""How long each console page takes with many contracts, and the longest that it holds the loop.

python -m benchmarks.console [--contracts 10000] [--store redis://127.0.0.1:6379/0]
"""

import argparse
import asyncio
import gc
import re
import secrets
import statistics
import tempfile
import time
from datetime import UTC, datetime
from typing import Any

import aiohttp
import uvloop
from aiohttp import web

import adserver
from adserver.inputs.validation import convert

TOKEN = "benchmark"
DAY = 86_400
TRIES = 5
PAGES = (
    *(
        "",
        "?by=day",
        "/contracts",
        "/contracts?q=advertiser-7&order=name",
        "/contracts?state=at_risk",
    ),
    *("/contracts/edited/delivery", "/contracts/edited", "/new", "/report?by=contract&then=slot"),
    *("/statement?advertiser=advertiser-7", "/guarantee", "/tag", "/changes"),
)


def contract(name: str, number: int, now: float) -> dict[str, Any]:
    return {
        "id": name,
        "advertiser": f"advertiser-{number % 500}",
        "impressions": 1000,
        "cpm": 5,
        "start": datetime.fromtimestamp(now, UTC),
        "end": datetime.fromtimestamp(now + 30 * DAY, UTC),
        "targeting": {"section": f"s{number % 50}"},
        "creatives": [{"size": "300x250", "html": "<p>An ad</p>"}],
    }


class Stalls:
    """The most processor time, of all threads, that passed between two turns of the loop."""

    longest = 0.0

    async def watch(self) -> None:
        while True:
            before = time.process_time()
            await asyncio.sleep(0.001)
            self.longest = max(self.longest, time.process_time() - before)


async def measure(http: aiohttp.ClientSession, label: str, path: str, csrf: str = "") -> None:
    seconds = []
    longest = []
    for number in range(TRIES):
        watcher = asyncio.create_task((stalls := Stalls()).watch())
        started = time.perf_counter()
        form = {"csrf": csrf, "status": ("paused", "active")[number % 2]} if csrf else None
        method = "POST" if csrf else "GET"
        async with http.request(method, path, data=form, allow_redirects=False) as response:
            await response.read()
            assert response.status == (303 if csrf else 200)
        seconds.append(time.perf_counter() - started)
        watcher.cancel()
        longest.append(stalls.longest)
    print(f"{label:<42}{1000 * statistics.median(seconds):>10.0f}{1000 * max(longest):>12.0f}")


async def run(count: int, store: str) -> None:
    now = time.time() - 2 * DAY
    settings = {
        "policy": "adaptive",
        "store": {"url": store, "redis_prefix": secrets.token_hex(4)},
        "contracts": [contract(f"c{number}", number, now) for number in range(count - 1)],
    }
    app = web.Application()
    server = adserver.AdServer(convert(settings, adserver.Config), token=TOKEN, clock=lambda: now)
    adserver.setup(app, server, prefix="")
    await (runner := web.AppRunner(app, access_log=None)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    gc.freeze()  # As `adserver serve` does.
    gc.set_threshold(20_000)
    url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    cookies = aiohttp.CookieJar(unsafe=True)
    async with aiohttp.ClientSession(url, cookie_jar=cookies, raise_for_status=True) as http:
        terms = {
            key: value
            for key, value in contract("edited", 0, now).items()
            if key not in ("start", "end")
        }
        await http.post("/v1/contracts", json=terms, headers={"Authorization": f"Bearer {TOKEN}"})
        slots = [adserver.Slot(name, ["300x250"]) for name in ("top", "side", "foot")]
        for _ in range(48):
            now += 3600
            views = (server.decide(slots, targeting={"section": f"s{n % 50}"}) for n in range(130))
            await asyncio.gather(*views)
        signed_in = await http.post("/dashboard/login", data={"token": TOKEN})
        csrf = re.findall(r'name="csrf" value="(.+?)"', await signed_in.text())[0]
        print(f"{'Page':<42}{'Median ms':>10}{'Longest ms':>12}")
        for page in PAGES:
            await measure(http, page or "/", "/dashboard" + page)
        await measure(http, "Pause or resume", "/dashboard/contracts/edited/status", csrf)
    await runner.cleanup()


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=10_000)
    parser.add_argument("--store", help="a store's URL; by default a new SQLite file")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        uvloop.run(run(arguments.contracts, arguments.store or f"sqlite:///{folder}/state.db"))


if __name__ == "__main__":
    main()
