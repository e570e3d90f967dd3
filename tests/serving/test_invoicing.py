"""Months of random trading on two nodes, against books that are kept here by the plain rules."""

import random
from collections import Counter
from contextlib import AsyncExitStack
from datetime import datetime
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

import msgspec
import pytest

from tests.support.in_process import contract
from tests.support.servers import Clock, running, slot

ZONE = ZoneInfo("America/St_Johns")  # Half an hour off, and its clocks change on 8 March.
START, END = datetime(2026, 2, 20, 9, tzinfo=ZONE), datetime(2026, 4, 10, tzinfo=ZONE)
MONTH_ENDS = {f"2026-0{n}": datetime(2026, n + 1, 1, tzinfo=ZONE).timestamp() for n in (2, 3, 4)}
FEE = Fraction("1234.57")


class Owed:
    def __init__(self):
        self.goal, self.cpm, self.cpc = 12, Fraction("1234.5"), Fraction("0.37")
        self.prices, self.for_clicks, self.adjusted = [], 0, 0
        self.sponsoring, self.seconds, self.now = True, 0, START.timestamp()

    def advance(self, now):
        self.seconds += self.sponsoring * max(0, min(now, END.timestamp()) - self.now)
        self.now = now

    def cents(self):
        so_far = {
            "cpm": sum(sorted(self.prices, reverse=True)[: self.goal]) / Fraction(1000),
            "cpc": self.for_clicks,
            "flat_fee": FEE * int(self.seconds) / int(END.timestamp() - START.timestamp()),
            "adjustment": self.adjusted,
        }
        return {kind: floor(100 * amount + Fraction(1, 2)) for kind, amount in so_far.items()}


async def trade(client, owed, luck):
    async def edit(name, **terms):
        await client.ok("PATCH", f"/v1/contracts/{name}", json=terms)

    for name in ("views", "clicks"):
        ad = await client.ad(slot(), targeting={"for": name})
        if ad.get("contract") and luck.random() < 0.9:
            await client.ok("GET", ad["impression_url"], {})
            owed.prices += [owed.cpm] * (name == "views")
            if luck.random() < 0.5:
                for _ in range(2):  # It counts once.
                    await client.ok("GET", ad["click_url"], {})
                owed.for_clicks += owed.cpc * (name == "clicks")
    match luck.randrange(7):
        case 0:
            owed.cpm = Fraction(luck.randrange(5000, 30_000), 10)
            await edit("views", cpm=float(owed.cpm))
        case 1:
            owed.goal = luck.randrange(3, 25)
            await edit("views", impressions=owed.goal)
        case 2:
            owed.cpc = Fraction(luck.randrange(100, 999), 1000)
            await edit("clicks", cpc=float(owed.cpc))
        case 3:
            owed.sponsoring = not owed.sponsoring
            await edit("fee", status="active" if owed.sponsoring else "paused")
        case 4:
            owed.adjusted += (amount := Fraction(luck.randrange(-999, 999, 2), 100))
            body = {"contract": "views", "amount": float(amount), "reason": str(owed.now)}
            await client.ok("POST", "/v1/adjustments", json=body)


@pytest.mark.parametrize("seed", range(2))
async def test_statements_agree_with_separate_books(store, seed):
    luck, owed, clock = random.Random(seed), Owed(), Clock(START.timestamp())
    config = {"store": store, "timezone": ZONE.key, "count_on": "render", "ignore_case": True}
    fee = {"share_of_voice": 1, "flat_fee": float(FEE), "start": START, "end": END}
    contracts = [
        contract("views", owed.goal, float(owed.cpm), advertiser="Acme"),
        contract("clicks", 999, None, cpc=float(owed.cpc), click_rate=0.01, advertiser="ACME"),
        contract("fee", None, None, advertiser="acme", **fee),
    ]
    expected, before = {}, owed.cents()
    for month, end in MONTH_ENDS.items():  # Each begins with a restart.
        async with AsyncExitStack() as stack:
            count = 2 if "redis_prefix" in store else 1
            nodes = [await stack.enter_async_context(running(config, clock)) for _ in range(count)]
            while contracts:
                terms = {k: v for k, v in contracts.pop().items() if v is not None}
                body = msgspec.json.encode(terms | {"targeting": {"for": terms["id"]}})
                await nodes[0].ok("POST", "/v1/contracts", data=body)
            between = sorted(luck.sample(range(int(clock.now) + 2, int(end) - 1), 10))
            for now in (clock.now + 1, *between, end - 1):
                clock.now = now
                owed.advance(now)
                await (node := luck.choice(nodes)).report()  # It has heard of every edit now.
                await trade(node, owed, luck)
            await node.report()
        owed.advance(end)
        clock.now, after = end, owed.cents()
        expected[month], before = {kind: after[kind] - before[kind] for kind in after}, after

    async with running(config, clock) as client:
        for month, amounts in expected.items():
            found = await client.ok("GET", f"/v1/report/statement?advertiser=aCME&month={month}")
            billed = Counter()
            for line in found["lines"]:
                billed[line["kind"]] += round(100 * line["amount"])
                if line["rate"]:
                    priced = (
                        line["quantity"] * line["rate"] / (1000 if line["kind"] == "cpm" else 1)
                    )
                    assert line["amount"] == pytest.approx(priced, abs=0.01)
            assert billed == Counter(amounts), month
            assert round(100 * found["total"]) == sum(amounts.values())
