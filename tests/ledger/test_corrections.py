"""A sponsorship's fee is booked as its flight passes."""

import asyncio
from datetime import datetime

import pytest

from tests.support.contracts import TEN_DAYS, contract, sponsorship
from tests.support.flights import DAY
from tests.support.servers import NOON, Clock


async def test_the_fee_is_earned_over_the_flight_and_not_while_paused(serve, store):
    clock = Clock()
    nodes = [await serve(clock, store=store) for _ in range(1 + ("redis_prefix" in store))]

    async def after(days, **changes):
        clock.now += days * DAY
        if changes:
            await nodes[0].ok("PATCH", "/v1/contracts/s", json=changes)
        return [report["revenue"] for report in await asyncio.gather(*(n.report() for n in nodes))][
            -1
        ]

    await nodes[0].ok("POST", "/v1/contracts", json=sponsorship(**TEN_DAYS))
    assert await after(2.5, status="paused") == 25
    assert await after(1, status="active") == 25
    assert await after(0.5, flat_fee=200) == 60
    assert await after(20) == 180
    rows = (await nodes[0].ok("GET", "/v1/report/daily"))["rows"]
    assert [(datetime.fromisoformat(row["day"]).day, row["revenue"]) for row in rows] == [
        *((2, 5), (3, 10), (4, 10)),
        (6, 35 + 10),  # Half a day at the old fee is 5, the new fee adds 30, and the day goes on.
        *((day, 20) for day in range(7, 12)),
        (12, 10),
    ]
    refused = await nodes[0].call("PUT", "/v1/contracts/s", json=contract("s"))
    assert (refused.status, "use a new id" in refused.data["error"]) == (409, True)


@pytest.mark.parametrize("years", [1, 10])
async def test_a_clock_that_ran_ahead_leaves_fees_and_events_as_they_were(serve, store, years):
    client = await serve(clock := Clock(), store=store)
    await client.ok("POST", "/v1/contracts", json=sponsorship(**TEN_DAYS))
    await client.ad()
    for days in (1, 365 * years, 2, 4):
        clock.now = NOON + days * DAY
        await client.node.housekeeping.once()
    rows = (await client.ok("GET", "/v1/report/daily?from=2026-03-01&to=2026-03-31"))["rows"]
    assert [row["revenue"] for row in rows if row["revenue"]] == [5, 10, 10, 10, 5]
    assert len(await client.events()) == 1


async def test_a_fee_goes_to_the_hour_that_earned_it(serve):
    client = await serve(clock := Clock(), contracts=[sponsorship(fee=240, **TEN_DAYS)])
    for hours in (0.5, 0.99, 1.5):
        clock.now = NOON + hours * 3600
        await client.report()
    by_hour = [sums["contract"] for _, sums in await client.node.reports.hourly_revenue(2)]
    assert by_hour == pytest.approx([0.99, 0.51])
