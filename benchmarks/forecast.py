"""Forecasts against hindsight, on $ADSERVER_DATA/months or on generated ones, and their speed."""

import asyncio
import json
import os
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from random import Random
from statistics import median

import numpy as np
from msgspec.structs import replace

from adserver import Config, load_config
from adserver.analysis.forecasts.forecast import forecast
from adserver.analysis.forecasts.history import History, TracePages
from adserver.analysis.forecasts.request import ForecastRequest
from adserver.analysis.replay.flow import cheapest_flow
from adserver.analysis.traces.month import LABELS, START, GeneratedMonth, month
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.contract import Contract
from adserver.campaigns.inventory import Slot
from adserver.config.schema import StoreConfig
from adserver.core.catalog import Catalog
from adserver.core.fields import labels
from adserver.ledger.store import store_for
from adserver.ledger.traffic_sample import KIND, SampledPage, SampleHour, SampleRow, encode_page
from adserver.replay import TraceFile
from benchmarks.load import steady
from benchmarks.rig import LOAD_CORE, SERVER_CORE, rig

DAY = 86_400
_DRAFTS = 20
_KNOWN_DAYS = 14
_MEASURES = "matched", "available", "break_even_cpm"


def backtest() -> None:
    """Contracts that run across the cut are taken to be on schedule there, on both sides."""
    errors: dict[str, list[float]] = {name: [] for name in _MEASURES}
    held = []
    days_held = []
    for name, visits, config in _months():
        now = ((visits[0].time or 0) // DAY + _KNOWN_DAYS) * DAY
        past = [visit for visit in visits if (visit.time or 0) < now]
        keys = {key for visit in past for key in visit.view.targeting}
        history = History(TracePages(past), keys)
        future = visits[len(past) :]
        hindsight = Hindsight(config.contracts, future, now)
        for draft in _drafts(past, now):
            answer = forecast(ForecastRequest.from_config(config, now, draft), history)
            exact, by_day = hindsight.of(draft)
            for measure, value in zip(_MEASURES, exact, strict=True):
                errors[measure].append(abs((answer[measure] or 0) - value) / max(value, 1e-6))
            held.append(answer["matched_range"][0] <= exact[0] <= answer["matched_range"][1])
            days_held += [
                d["range"][0] <= n <= d["range"][1]
                for d, n in zip(answer["days"], by_day, strict=True)
            ]
        print(name, *(f"{m} {median(errors[m][-_DRAFTS:]):.1%}" for m in _MEASURES), sep="  ")
    for measure, found in errors.items():
        print(
            f"{measure}: median error {median(found):.1%}, 90% under {np.quantile(found, 0.9):.1%}"
        )
    print(f"the range held for {np.mean(held):.0%} of flights and {np.mean(days_held):.0%} of days")


class Hindsight:
    """Every slot at its own bid. It takes pages of one slot, and flat CPMs."""

    def __init__(self, contracts: Sequence[Contract], visits: Sequence[Visit], now: float) -> None:
        self._visits = visits
        self._times = np.array([visit.time for visit in visits])
        self._bids = np.array([round((visit.view.slots[0].bid or 0) * 1e4) for visit in visits])
        running = [contract for contract in contracts if contract.flight[1] > now]
        self._fits = self._fitting(running)
        self._values = [round(contract.base_cpm * 1e4) for contract in running]
        self._goals = [
            round(c.impressions * min(1, (c.flight[1] - now) / (c.flight[1] - c.flight[0])))
            for c in running
        ]
        self._optimum = self._solve(self._fits, self._values, self._goals, self._bids)[0]

    def of(self, draft: Contract) -> tuple[tuple[float, float, float], list[int]]:
        own = self._fitting([draft])
        fits = np.hstack((self._fits, own))
        matched = int(own.sum())
        first = [2] * len(self._goals)
        ample = [*self._goals, matched]
        available = self._solve(fits, [*first, 1], ample, 0 * self._bids)[1]
        forcing = 2 * max(int(self._bids.max()), *self._values)
        goals = [*self._goals, draft.impressions]
        total, got = self._solve(fits, [*self._values, forcing], goals, self._bids)
        price = (self._optimum - (total - forcing * got)) / max(1, got) / 1e4
        days = np.arange(draft.flight[0], draft.flight[1] + 1, DAY)
        return (matched, available, price), np.histogram(self._times[own[:, 0]], days)[0].tolist()

    def _fitting(self, contracts: Sequence[Contract]) -> np.ndarray:
        checks = Catalog(contracts).eligibility
        masks = [checks.matching(visit.view.targeting, visit.time) for visit in self._visits]
        return np.array([[mask >> at & 1 for at in range(len(contracts))] for mask in masks], bool)

    @staticmethod
    def _solve(
        fits: np.ndarray, values: list[int], goals: list[int], bids: np.ndarray
    ) -> tuple[int, int]:
        """The revenue, and what the last contract gets. Nodes: the sink, contracts, audiences."""
        packed = np.ascontiguousarray(np.packbits(fits, axis=1))
        _, firsts, of_slot, sizes = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), True, True, True
        )
        sales, counts = np.unique(of_slot << 40 | bids, return_counts=True)
        audience, contract = np.nonzero(fits[firsts])
        count = len(goals)
        tails = np.concatenate(
            (1 + count + (sales >> 40), 1 + count + audience, 1 + np.arange(count))
        )
        heads = np.concatenate((0 * sales, 1 + contract, [0] * count))
        room = np.concatenate((counts, sizes[audience], goals))
        gains = np.concatenate((sales % (1 << 40), np.array(values)[contract], [0] * count))
        supplies = np.concatenate(([-len(bids)], [0] * count, sizes))
        flows = cheapest_flow(tails, heads, room, -gains, supplies)
        return int(flows @ gains), int(flows[-1])


def _drafts(past: Sequence[Visit], now: float) -> Iterator[Contract]:
    """Flights of 2 to 14 days, on up to three keys, wanting 5% to 40% of their audience."""
    random = Random(1)
    views = [visit.view.targeting for visit in past[::20]]
    seen = {key: sorted({*labels([view.get(key) for view in views])}) for key in views[0]}  # type: ignore[misc]
    for _ in range(_DRAFTS):
        days = random.choice([2, 3, 5, 7, 7, 10, 14])
        start = now + random.randint(0, _KNOWN_DAYS - days) * DAY
        keys = random.sample(sorted(seen), random.randint(0, min(3, len(seen))))
        wanted = {
            k: random.sample(seen[k], random.randint(1, len(seen[k]) // 2 or 1)) for k in keys
        }
        share = np.mean([all(view.get(k) in wanted[k] for k in keys) for view in views])
        goal = share * len(past) * days / _KNOWN_DAYS * random.uniform(0.05, 0.4)
        first, last = (datetime.fromtimestamp(t, UTC) for t in (start, start + days * DAY))
        yield Contract(
            "draft", max(1, int(goal)), 5.0, start=first, end=last, targeting=dict(wanted)
        )


def _months() -> Iterator[tuple[str, list[Visit], Config]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("ADSERVER_DATA", scratch), "months")
        if not folder.exists():
            print("ADSERVER_DATA is not set, so these months are generated")
            (folder := Path(scratch, "months")).mkdir()
            for seed in range(1, 5):
                made = month(100_000, 30, seed)
                (folder / f"seed-{seed}.toml").write_text(made.configuration())
                with (folder / f"seed-{seed}.csv.gz").open("wb") as file:
                    made.write_trace(file, compressed=True)
        for path in sorted(folder.glob("*.toml")):
            config = load_config(path)
            yield path.stem, list(TraceFile(path.with_suffix(".csv.gz"), config)), config


def among_a_thousand() -> None:
    """On a server with a full sample of three-slot pages, while it decides 300 pages a second."""
    made = month(86_000, 1000, 1)
    config = Config()
    today = time.time() // DAY * DAY
    shift = timedelta(seconds=today - START.timestamp())
    toml = re.sub(
        r"\d{4}-\d\d-\d\d(?=T)",
        lambda day: str(date.fromisoformat(day[0]) + shift),
        made.configuration(),
    )
    with rig() as bench:
        store = f"sqlite:///{bench.folder}/sampled.db"
        asyncio.run(_store_sample(replace(config.store, url=store), made, today - 28 * DAY))
        server = bench.server(toml, store=store)
        os.sched_setaffinity(server.pid, {SERVER_CORE, LOAD_CORE})  # For the worker.
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(steady, server, 300, 20)
            seconds = []
            for days in (3, 7, 14, 28):
                end = datetime.fromtimestamp(today + days * DAY, UTC).isoformat()
                draft = {"impressions": 2000, "end": end, "targeting": {"device": "mobile"}}
                started = time.perf_counter()
                server.get("/v1/forecast", json.dumps(draft).encode())
                seconds.append(time.perf_counter() - started)
        latencies = load.result()
    print("forecasts took", *(f"{each:.1f} s" for each in seconds))
    print(f"decisions meanwhile: p99 {latencies[len(latencies) * 99 // 100] * 1000:.0f} ms")


async def _store_sample(config: StoreConfig, made: GeneratedMonth, start: float) -> None:
    slots = [Slot(f"slot{n}", ["300x250"]) for n in range(3)]
    random = Random(1)
    hours: defaultdict[int, SampleHour] = defaultdict(SampleHour)
    for row, second in enumerate(made.seconds.tolist()):
        page = {key: LABELS[key][numbers[row]] for key, numbers in made.labels.items()}
        bids = [
            bid if bid > 1 else None for bid in made.bids.take([row - 2, row - 1, row]).tolist()
        ]
        hour = hours[int(start + second) // 3600]
        shape = encode_page(SampledPage(slots, page, True))
        hour.rows.append(SampleRow(random.random(), second % 3600, shape, [1.0] * 3, bids))
        hour.seen["bench"] = len(hour.rows)
    store = store_for(config, "USD")
    await store.load()
    await store.put_documents(KIND, {f"{n}/bench": bytes(hour) for n, hour in hours.items()})
    await store.close()
