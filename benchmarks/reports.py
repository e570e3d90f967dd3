"""How long the largest reports hold up the event loop and the commits of a server."""

import asyncio
import gc
import os
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context

import uvloop
from aiohttp import web

import adserver
from adserver.config.schema import StoreConfig
from adserver.core.changes import Changes
from adserver.inputs.validation import convert
from adserver.ledger.ledger import Ledger
from adserver.ledger.rollups import day_period, detail_period
from adserver.ledger.store import store_for
from adserver.ledger.store.base import Entry
from benchmarks.rig import LOAD_CORE, SERVER_CORE, TOKEN, Service, rig

_NOW = 1_798_718_400.0  # 31 December 2026, at noon.
_YEAR = "from=2026-01-01&to=2026-12-31"
_AMOUNTS = {
    "impressions": 900,
    "rendered": 880,
    "viewable": 600,
    "clicks": 3,
    "revenue": 36 * 10**8,
}
_SLOTS = "top", "side"

# By the number of contracts, and of the days on which each has delivered.
_CASES = {
    (1000, 365): (
        f"/v1/report/daily?{_YEAR}",
        f"/v1/report/daily.csv?{_YEAR}",
        f"/v1/report/breakdown?by=advertiser,slot&{_YEAR}",
        f"/v1/report/breakdown?by=day,contract&{_YEAR}",
        "/v1/report/statement?advertiser=a0",
    ),
    (10_000, 2): ("/metrics", "/v1/report"),
}


def stalls() -> None:
    print("Longest waits in ms: the loop's step in CPU time, the loop by the clock, and a commit")
    for (contracts, days), paths in _CASES.items():
        for kind in ("SQLite", "Redis"):
            with rig() as bench:
                url = f"sqlite:///{bench.folder}/state.db"
                if kind == "Redis":
                    url = f"redis://127.0.0.1:{bench.redis().port}"
                print(f"{kind}, {contracts:,} contracts, {days} days", flush=True)
                asyncio.run(_write_days(url, contracts, days))
                os.sched_setaffinity(0, {SERVER_CORE})
                uvloop.run(_measure(url, contracts, paths))


async def _write_days(url: str, contracts: int, days: int) -> None:
    brief = {}
    details = {}
    for n in range(contracts):
        for measure, amount in _AMOUNTS.items():
            brief[f"{measure}/contract/c{n}"] = amount * len(_SLOTS)
            for slot in _SLOTS:
                details[f"{measure}\tcontract\tc{n}\tc{n}-1\t{slot}\t300x250\t"] = amount
    store = store_for(StoreConfig(url, timeout_ms=60_000), "USD")
    await store.load()
    for day in (date(2026, 12, 31) - timedelta(days=back) for back in range(days)):
        sums = {day_period(day): brief, detail_period(day): details}
        await store.commit([Entry(Changes(rollups=sums))], _NOW)
    await store.close()


async def _measure(url: str, count: int, paths: tuple[str, ...]) -> None:
    terms = {"impressions": 10**6, "cpm": 4.0, "end": "2027-02-01T00:00:00Z", "pacing": "even"}
    contracts = [{"id": f"c{n}", "advertiser": f"a{n % 20}", **terms} for n in range(count)]
    config = convert({"store": {"url": url}, "contracts": contracts}, adserver.Config)
    app = web.Application()
    server = adserver.AdServer(config, token=TOKEN, clock=lambda: _NOW)
    adserver.setup(app, server, prefix="")
    runner = web.AppRunner(app, access_log=None)
    loop = asyncio.get_running_loop()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    gc.freeze()  # As `adserver serve` does.
    with ProcessPoolExecutor(1, get_context("spawn")) as client:
        port = runner.addresses[0][1]
        ledger = server._router.node.context.ledger
        await loop.run_in_executor(client, _fetch, port, "/healthz")
        for path in paths:
            started = time.perf_counter()
            size = loop.run_in_executor(client, _fetch, port, path)
            (cpu, wall), commit = await asyncio.gather(_steps(size), _commits(ledger, size))
            print(
                f"  {cpu * 1000:3.0f} {wall * 1000:4.0f} {commit * 1000:4.0f}  "
                f"{path.replace(_YEAR, '').rstrip('?&')}: {size.result() / 1e6:.1f} MB "
                f"in {time.perf_counter() - started:.1f} s",
                flush=True,
            )
    await runner.cleanup()
    gc.unfreeze()


def _fetch(port: int, path: str) -> int:
    os.sched_setaffinity(0, {LOAD_CORE})
    return len(Service(port, 0).get(path))


async def _steps(until: asyncio.Future[int]) -> tuple[float, float]:
    cpu = 0.0
    wall = 0.0
    while not until.done():
        used = time.thread_time()
        then = time.perf_counter()
        await asyncio.sleep(0.001)
        cpu = max(cpu, time.thread_time() - used)
        wall = max(wall, time.perf_counter() - then)
    return cpu, wall


async def _commits(ledger: Ledger, until: asyncio.Future[int]) -> float:
    longest = 0.0
    while not until.done():
        then = time.perf_counter()
        pending = ledger.new_entry()
        ledger.engine.books.count("benchmark", 1, pending.entry.changes)
        await pending.commit_outcome()
        longest = max(longest, time.perf_counter() - then)
        await asyncio.sleep(0.01)
    return longest
