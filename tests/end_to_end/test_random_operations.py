"""Seeded programs of overlapping steps on real servers, against a plain model."""

import asyncio
import random
import zlib
from collections import Counter
from contextlib import AsyncExitStack, suppress

import pytest
from aiohttp import web

from adserver import Slot, StoreError
from tests.support import reference
from tests.support.bidder import sold_in
from tests.support.contracts import contract
from tests.support.servers import Clock, eventually, running

STEPS = 160
HARD_CAP, FREQUENCY_CAP = 7, 2
FLIGHT = {"start": "2025-01-01T00:00:00Z", "end": "2028-01-01T00:00:00Z", "pacing": "asap"}


class Program:
    def __init__(self, seed, config, bidder):
        self.draw, self.config, self.bidder = random.Random(seed), config, bidder
        self.clock, self.nodes, self.stacks, self.steps = Clock(), [], [], []
        self.goals = {"a": 4, "b": 12}
        self.slots = {}  # id → values, bid, user, and the terms that it was asked under
        self.terms = 0
        self.answered, self.paths = [], []
        self.billing_fails = False
        bidder.price = lambda slot_id: self.slots[slot_id][1]
        bidder.answer_bill = self.answer_bill

    def answer_bill(self, request):
        doomed = zlib.crc32(request.query["sale"].partition("/")[2].encode()) % 7 == 0
        return web.Response(status=503 if doomed or self.billing_fails else 204)

    async def start(self):
        self.stacks.append(stack := AsyncExitStack())
        self.nodes.append(await stack.enter_async_context(running(self.config, self.clock)))

    async def quiet(self):
        await asyncio.gather(*self.steps)
        self.steps.clear()
        for node in self.nodes:
            vars(node.node.context.ledger.store).pop("commit", None)  # A failure not yet used.
            await eventually(lambda node=node: not node.node.context.ledger.failure)

    async def decide(self, node, cancel_after, least_bid=0.1):
        draw, user, name = self.draw, self.draw.choice("ABC"), f"s{len(self.slots)}"
        values = {a: round(draw.uniform(0.5, 9), 3) for a in ("a", "b", "hard", "few")}
        values = {a: value for a, value in values.items() if draw.random() < 0.7}
        bid = round(least_bid + draw.uniform(0, 5.9), 3) if draw.random() < 0.8 else None
        self.slots[name] = values, bid, user, self.terms
        call = node.server.decide([Slot(name, ["300x250"], values)], user=user)
        with suppress(StoreError, TimeoutError):
            decision = await asyncio.wait_for(call, cancel_after)
            self.answered.append(decision.id)
            for url in (decision.ads[0].impression_url,) * 3 + (decision.ads[0].click_url,):
                self.paths += ["/v1/" + url.partition("/v1/")[2]] if url else []

    async def fetch(self, node, path):
        assert (await node.call("GET", path, {})).status in (200, 302, 410, 503)

    async def edit(self, node):
        await self.quiet()
        name, goal = self.draw.choice("ab"), self.draw.randint(1, 20)
        await node.ok("PATCH", f"/v1/contracts/{name}", json={"impressions": goal})
        self.terms += goal != self.goals[name]
        self.goals[name] = goal
        for each in self.nodes:
            await each.report()

    def fail_next_commit(self, node, after_storing):
        store = node.node.context.ledger.store

        async def commit(entries, now):
            if not entries:
                return await type(store).commit(store, entries, now)
            vars(store).pop("commit", None)
            if after_storing:
                before = getattr(store, "_stored", None)
                await store.commit(entries, now)
                store._stored = before  # As when the sync to disk is what fails.
            elif store.shared:
                store._sequence += 1  # As when it is lost on its way.
            raise StoreError("it is away")

        store.commit = commit

    async def step(self):
        draw = self.draw
        node, roll = draw.choice(self.nodes), draw.random()
        if roll < 0.5:
            cancel_after = draw.uniform(0, 0.02) if draw.random() < 0.3 else None
            self.steps.append(asyncio.create_task(self.decide(node, cancel_after)))
        elif roll < 0.87 and self.paths:
            self.steps.append(asyncio.create_task(self.fetch(node, draw.choice(self.paths[-30:]))))
        elif roll < 0.885:
            await self.edit(node)
        elif roll < 0.90:
            self.fail_next_commit(node, after_storing=draw.random() < 0.5)
        elif roll < 0.91:
            await self.quiet()
            del self.nodes[0]
            await self.stacks.pop(0).aclose()
            await self.start()
        elif roll < 0.95:
            self.clock.now += draw.choice([-5000, -1, 1, 700, 5000])
        elif roll < 0.97:
            self.billing_fails = not self.billing_fails
        else:
            await self.check()
        await asyncio.sleep(draw.choice([0, 0, 0.002, 0.01]))

    async def check(self):
        await self.quiet()
        for node in self.nodes * 2:
            await node.node.housekeeping.once()
        node, mode = self.draw.choice(self.nodes), self.config["count_on"]
        report, events = await node.report(), await node.events()
        pages = {event["id"]: event["ads"][0] for event in events if event["type"] == "decision"}
        assert set(self.answered) <= pages.keys()
        assert report["pages"] == len(pages)

        sold, billing = sold_in(events, mode), report["billing"]
        stages = [billing[stage] for stage in ("billed", "waiting", "given_up")]
        assert sum(stage["impressions"] for stage in stages) == len(sold)
        assert sum(s["revenue"] for s in stages) == pytest.approx(sum(sold.values()) / 1000)
        billed = self.bidder.heard("bill")
        assert billed.keys() <= sold.keys()
        assert set(billed.values()) <= {1}
        won = sold_in(events, "decision").keys()
        assert self.bidder.heard("win").keys() <= won
        assert not self.bidder.heard("loss").keys() & won

        shown = [event for event in events if event["type"] == "impression"]
        assert len({event["id"] for event in shown}) == len(shown)
        booked = shown if mode == "render" else pages.values()
        for row in report["contracts"]:
            values = sorted(ad["price"] for ad in booked if ad["contract"] == row["id"])
            assert row["delivered"] == len(values)
            assert row["revenue"] == pytest.approx(sum(values[-row["impressions"] :]) / 1000)
            assert row["id"] != "hard" or len(values) <= HARD_CAP
        seen = Counter(
            self.slots[ad["slot"]][2] for ad in pages.values() if ad["contract"] == "few"
        )
        assert max(seen.values(), default=0) <= FREQUENCY_CAP

        clicks = len({event["id"] for event in events if event["type"] == "click"})
        for path in ("daily?", "breakdown?by=slot,creative&"):
            rows = (await node.ok("GET", f"/v1/report/{path}from=2026-02-26&to=2026-03-06"))["rows"]
            assert sum(row["revenue"] for row in rows) == pytest.approx(report["revenue"])
            assert sum(row["rendered"] for row in rows) == len(shown)
            assert sum(row["clicks"] for row in rows) == clicks

        self.check_certificate(report, [self.slots[ad["slot"]] for ad in pages.values()])
        return report, sold

    def check_certificate(self, report, slots):
        """The optimum has the slots since the goals last changed, and no capped contract."""
        since = [[(values, bid)] for values, bid, _, terms in slots if terms == self.terms]
        if since and report["certificate"] is not None:
            bound = reference.bound(self.goals, reference.optimum(self.goals, since)) / 1000
            assert report["upper_bound"] >= bound - 1e-7
            assert (report["certificate"] - 1e-6) * bound <= report["revenue"]
            gamma = 0.8 if self.config["policy"] == "adaptive" else 1
            assert report["revenue"] >= gamma * (report["upper_bound"] - report["slack"]) - 1e-7


@pytest.mark.parametrize("count_on", ["decision", "render"])
@pytest.mark.parametrize(
    ("seed", "policy"), [(1, "primal-dual"), (2, "adaptive"), (3, "primal-dual")]
)
async def test_the_money_adds_up_whatever_happens(
    bidder, store, quick_billing, count_on, seed, policy
):
    config = {"store": store, "count_on": count_on, "policy": policy}
    config |= {"exchanges": [bidder.exchange()], "outgoing": {"billing_retry_seconds": 1}}
    program, bidder.delay = Program(seed, config, bidder), 0.004
    try:
        for _ in range(2 if "redis_prefix" in store else 1):
            await program.start()
        cap = {"impressions": FREQUENCY_CAP, "seconds": 30 * 86_400}
        for terms in (
            *(contract(name, goal, **FLIGHT) for name, goal in program.goals.items()),
            contract("hard", HARD_CAP, hard_cap=True),
            contract("few", 50, frequency_cap=cap),
        ):
            await program.nodes[0].ok("POST", "/v1/contracts", json=terms)
        await program.check()
        for _ in range(STEPS):
            await program.step()

        await program.quiet()
        program.billing_fails = False
        for _ in range(6):  # However the timing fell, some sales are paid.
            await program.decide(program.nodes[0], None, least_bid=10)
        for path in program.paths[-18:]:
            await program.fetch(program.nodes[0], path)
        program.clock.now += 86_400

        async def nothing_waits():
            return not (await program.nodes[0].report())["billing"]["waiting"]["impressions"]

        await eventually(nothing_waits)
        report, sold = await program.check()
        paid = [sold[sale] for sale in bidder.heard("bill")]
        assert paid
        assert report["billing"]["billed"] == pytest.approx(
            {"impressions": len(paid), "revenue": sum(paid) / 1000}
        )
    finally:
        await asyncio.gather(*program.steps, return_exceptions=True)
        for stack in program.stacks:
            await stack.aclose()
