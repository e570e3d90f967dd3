"""Start-up time with a long history, and memory over a soak."""

import asyncio
import random
import time
from pathlib import Path

from adserver.config.schema import StoreConfig
from adserver.core.changes import PAGES, Changes
from adserver.ledger import events
from adserver.ledger.store.base import Entry
from adserver.ledger.store.sqlite.store import SqliteStore
from benchmarks.load import saturate
from benchmarks.rig import contracts_toml, rig

_DECISIONS = 5_000_000
_BATCH = 100


async def _write_history(path: Path, *, distinct: bool) -> None:
    store = SqliteStore(StoreConfig(f"sqlite:///{path}"), "USD")
    draw = random.Random(1)
    await store.load()
    ad = events.AdRecord("top", "contract", "c0", 3.0, 1.9)
    lines = [events.encode(events.DecisionEvent(f"{n:024x}", 0.0, [ad])) for n in range(_BATCH)]
    for batch in range(_DECISIONS // _BATCH):
        values = [
            1 + batch * 64 + draw.randrange(64) if distinct else 3_000_000 for _ in range(_BATCH)
        ]
        bookings = {f"c{n}": {value: 1} for n, value in enumerate(values)}
        await store.commit([Entry(Changes(bookings, {PAGES: _BATCH}), lines)], time.time())
    await store.close()


def start_up() -> None:
    for name, distinct in (
        ("empty store", None),
        ("flat CPMs", False),
        ("all values distinct", True),
    ):
        with rig() as bench:
            path = bench.folder / "history.db"
            if distinct is not None:
                asyncio.run(_write_history(path, distinct=distinct))
            started = time.perf_counter()
            server = bench.server(contracts_toml(100), store=f"sqlite:///{path}")
            server.get("/healthz")
            seconds = time.perf_counter() - started
            delivered = sum(row["delivered"] for row in server.report()["contracts"])
            megabytes = path.stat().st_size / 1e6
            print(f"{name}, {delivered:,} bookings, {megabytes:,.0f} MB: {seconds:.2f} s")


def soak() -> None:
    with rig() as bench:
        server = bench.server(contracts_toml(100))
        errors = 0
        sizes = []
        for _ in range(10):
            errors += saturate(server, 30)[1]
            sizes.append(f"{server.resident_megabytes():.1f}")
        print(f"MB every 30 s: {' '.join(sizes)}")
        print(f"{server.report()['pages']:,} decisions, {errors} errors")
