"""Monthly statements, by worked examples and against books kept by the plain rules."""

import random
from collections import Counter
from contextlib import AsyncExitStack
from datetime import datetime
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

import msgspec
import pytest

from tests.support.contracts import contract
from tests.support.servers import Clock, running, slot
from tests.support.statements import at, billed, create, show, statement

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


def sponsorship(**terms):
    flight = {"start": "2026-03-17T00:00:00Z", "end": "2026-05-16T00:00:00Z"}
    return contract("s", None, None, share_of_voice=1, advertiser="acme", **flight) | terms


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


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_cpm_is_billed_up_to_the_goal_and_later_edits_leave_past_months(store, count_on):
    clock = Clock(at(3, 31, 18))  # Midnight in Kolkata is at 18:30.
    config = {"store": store, "count_on": count_on, "timezone": "Asia/Kolkata"}
    async with running(config, clock) as client:
        await create(client, contract("a", 5, 1000.0, advertiser="acme"))
        await show(client, 3)
        clock.now = at(3, 31, 19)
        await show(client, 2)
        await show(client, 1, values={"a": 1500.0})  # Past the goal, it replaces one at 1000.
        past = [await statement(client, month) for month in (3, 4)]
        assert [each["closed"] for each in past] == [True, False]
        assert await billed(client, 3) == [("cpm", 3, 1000.0, 3.0)]
        assert await billed(client, 4) == [("cpm", 2, None, 2.5)]

        clock.now = at(5, 2)
        await client.ok("PATCH", "/v1/contracts/a", json={"impressions": 4, "cpm": 7.0})
        clock.now = at(6, 2)
        await client.ok("PATCH", "/v1/contracts/a", json={"advertiser": "rival"})
    async with running(config, clock) as client:
        assert [await statement(client, m) for m in (3, 4)] == [x | {"closed": True} for x in past]
        assert await billed(client, 5) == [("cpm", -1, None, -1.0)]
        assert await billed(client, 3, "rival") == []


async def test_clicks_are_billed_at_the_price_of_their_moment(serve, store):
    clock = Clock(at(3, 10))
    client = await serve(clock, store=store, ignore_case=True)
    await create(client, contract("a", 100, None, cpc=0.5, click_rate=0.01, advertiser="Acme"))
    await show(client, 4, clicks=3)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpc": 2.0})
    await show(client, 2, clicks=2)
    await client.ok("PATCH", "/v1/contracts/a", json={"impressions": 200})
    await show(client, 1, clicks=1)
    clock.now = at(4, 1)
    await client.ok("PATCH", "/v1/contracts/a", json={"cpc": None, "click_rate": None, "cpm": 30})
    await show(client, 2, clicks=1)
    assert await billed(client, 3, "ACME") == [("cpc", 3, 0.5, 1.5), ("cpc", 3, 2.0, 6.0)]
    assert await billed(client, 4) == [("cpm", 2, 30.0, 0.06)]


@pytest.mark.parametrize(
    ("currency", "amounts"), [("USD", [25.01, 50.01, 25.0]), ("JPY", [25, 50, 25])]
)
async def test_a_fee_is_billed_by_days_and_its_months_add_up(serve, currency, amounts):
    clock = Clock(at(3, 1))
    client = await serve(clock, currency=currency)
    await create(client, sponsorship(flat_fee=100.02))  # A quarter of it is 25.005.
    clock.now = at(6, 1)
    months = [await billed(client, month) for month in (3, 4, 5)]
    assert months == [
        [("flat_fee", days, None, amount)]
        for days, amount in zip((15, 30, 15), amounts, strict=True)
    ]


@pytest.mark.parametrize("fee", [None, 60.0])
async def test_a_fee_that_is_changed_later_is_made_up_in_that_month(serve, fee):
    clock = Clock(at(3, 1))
    client = await serve(clock)
    await create(client, sponsorship(flat_fee=fee))
    clock.now = at(6, 1)
    before = [await statement(client, month) for month in (3, 4, 5)]
    await client.ok("PATCH", "/v1/contracts/s", json={"flat_fee": 600.0})
    assert [await statement(client, month) for month in (3, 4, 5)] == before
    assert await billed(client, 6) == [("flat_fee", 0, None, 600 - (fee or 0))]


@pytest.mark.parametrize(("currency", "total"), [("JPY", 13), ("USD", 12.53), ("KWD", 12.526)])
async def test_an_amount_is_rounded_half_up_to_the_currencys_smallest_unit(serve, currency, total):
    terms = contract(cpm=12_525.5, advertiser="acme")
    client = await serve(Clock(), currency=currency, contracts=[terms])
    await client.ad()
    assert (await client.ok("GET", "/v1/report/statement?advertiser=acme"))["total"] == total


@pytest.mark.parametrize("edit", [{"cpm": 7.0}, {"cpm": None, "cpc": 2.0, "click_rate": 0.25}])
async def test_an_edit_in_a_month_without_sales_bills_nothing(serve, store, edit):
    clock = Clock()
    client = await serve(clock, store=store)
    await client.ok("POST", "/v1/contracts", json=contract(cpm=1000.0, advertiser="acme"))
    for _ in range(10):
        await client.ad()
    clock.now += 31 * 86_400
    await client.ok("PATCH", "/v1/contracts/a", json=edit)

    path = "/v1/report/statement?advertiser=acme&month="
    assert (await client.ok("GET", path + "2026-03"))["total"] == 10
    assert (await client.ok("GET", path + "2026-04"))["lines"] == []
