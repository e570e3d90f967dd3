import asyncio
import random
from datetime import datetime
from itertools import accumulate

import pytest

from adserver import Config, InvalidInputError, Slot
from adserver.campaigns.inventory import PageView
from adserver.campaigns.overselling import oversold
from adserver.core.policies import POLICIES
from adserver.core.quote import held_offers
from adserver.inputs.validation import convert
from tests.support.in_process import contract, engine_for, sources_of
from tests.support.servers import NOON, Clock, eventually, running, sign_in, slot

DAY = 86_400
FLIGHT = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-12T12:00:00Z"}


def sponsorship(id="s", share=0.25, fee=100.0, **terms):
    creatives = contract(id)["creatives"]
    return {"id": id, "share_of_voice": share, "flat_fee": fee, "creatives": creatives, **terms}


def page(engine, *sizes, bid=None, **targeting):
    slots = [Slot(str(at), [size], None, bid) for at, size in enumerate(sizes or ["300x250"])]
    quote = engine.quote(PageView(slots, targeting), NOON)
    return sources_of(engine.settle(quote, held_offers(quote)))


@pytest.mark.parametrize("policy", POLICIES)
def test_shares_are_kept_page_by_page_whatever_the_bids(policy):
    shares = {"s": 0.5, "t": 0.3, "u": 0.15}
    terms = [sponsorship(a, share, targeting={"k": "x"}, **FLIGHT) for a, share in shares.items()]
    engine, draw, taken = (
        engine_for([*terms, contract(**FLIGHT)], policy=policy),
        random.Random(1),
        [],
    )
    for label in draw.choices("xy", k=1000):
        (source,) = page(engine, bid=500.0, k=label)
        assert label == "x" or source not in shares
        taken += [source] * (label == "x")
    for name, share in shares.items():
        so_far = accumulate(source == name for source in taken)
        assert max(abs(count - share * n) for n, count in enumerate(so_far, 1)) < 2


def test_a_roadblock_takes_every_slot_that_it_fits_and_others_take_one():
    sizes = "300x250", "728x90", "300x250"
    assert page(engine_for([sponsorship(share=1, roadblock=True)]), *sizes, bid=1.0) == (
        "s",
        "exchange",
        "s",
    )
    both = [{"size": size, "html": "x"} for size in sizes[:2]]
    engine = engine_for([sponsorship("any", 1, creatives=both), sponsorship("box", 1)])
    assert page(engine, *sizes[:2]) == ("box", "any")


def test_rivals_stay_off_a_sponsors_page():
    cars = [sponsorship(name, 0.3, category="cars") for name in "st"]
    engine = engine_for([*cars, contract("car", 999, 9, category="cars"), contract("tea", 999, 1)])
    pages = [page(engine, "300x250", "300x250") for _ in range(100)]
    assert {frozenset(each) for each in pages} == {frozenset([a, "tea"]) for a in ("s", "t", "car")}
    assert [sum(name in each for each in pages) for name in "st"] == pytest.approx([30, 30], abs=1)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (sponsorship() | {"cpm": 1}, "cpm: does not go with"),
        (sponsorship() | {"impressions": 5}, "impressions: does not go with"),
        (sponsorship(share=25), "share_of_voice"),
        (contract(roadblock=True), "share_of_voice: is required"),
        (contract(pacing="even"), "pacing: 'even' needs an end"),
    ],
)
def test_terms_that_do_not_go_together_are_refused(terms, cause):
    with pytest.raises(InvalidInputError, match=cause):
        convert({"contracts": [terms]}, Config)


def test_only_shares_that_can_meet_are_added_up():
    def warnings(*terms):
        return oversold(convert({"contracts": terms}, Config).contracts, NOON)

    north, south = (sponsorship(k, 0.6, targeting={"region": k}) for k in ("north", "south"))
    assert warnings(north, south, sponsorship("all", 0.4)) == []
    for apart in (
        {"start": "2026-03-12T12:00:00Z"},
        {"creatives": [{"size": "1x1", "html": "x"}]},
        {"exclude": {"region": "north"}},
        {"status": "paused"},
        {"dayparts": [{"start": "12:00"}]},
    ):
        morning = north | FLIGHT | {"dayparts": [{"start": "06:00", "end": "12:00"}]}
        assert warnings(morning, sponsorship("all", 0.5, **apart)) == []
    (warning,) = warnings(north, sponsorship("all", 0.3), sponsorship("more", 0.2))
    assert "'all', 'more', 'north' could want 110.0%" in warning


async def test_overselling_is_pointed_out_when_saved(serve):
    client = await serve()
    assert "warnings" not in await client.ok("POST", "/v1/contracts", json=sponsorship("s", 0.7))
    saved = await client.ok("POST", "/v1/contracts", json=sponsorship("t", 0.5))
    assert "120.0%" in saved["warnings"][0]
    headers, csrf = await sign_in(client)
    form = {"id": "u", "share_of_voice": "0.6", "roadblock": "on", "size": "300x250", "html": "x"}
    await client.ok("POST", "/dashboard/new", headers, data=form | {"csrf": csrf})
    assert b"could want 130.0%" in await client.ok("GET", "/dashboard", headers)


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_overlapping_pages_on_any_node_and_restarts_keep_the_share(bidder, store, count_on):
    config = {"store": store, "count_on": count_on, "contracts": [sponsorship()]}
    config |= {"exchanges": [bidder.exchange()]}
    for count in (40, 1, 1, 1, 1):
        async with running(config) as client:
            await client.ok("POST", "/v1/explain", json={"slots": [slot()]})  # It takes no turn.
            for ad in await asyncio.gather(*(client.ad() for _ in range(count))):
                await client.ok("GET", ad["impression_url"], {})
            report = await client.report()
    (row,) = report["contracts"]
    assert (row["delivered"], row["sponsored_pages"], row["matched_pages"]) == (11, 11, 44)
    assert (len(bidder.requests), report["certificate"]) == (33, 1)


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

    await nodes[0].ok("POST", "/v1/contracts", json=sponsorship(**FLIGHT))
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


async def test_one_paused_during_the_auction_is_not_shown(bidder, serve):
    client = await serve(exchanges=[bidder.exchange()])
    await client.ok("POST", "/v1/contracts", json=sponsorship(share=1))
    (explained,) = (await client.ok("POST", "/v1/explain", json={"slots": [slot()]}))["slots"]
    assert (explained["reserve"], explained["contracts"][0]["reason"]) == (None, "won")
    bidder.delay = 1
    decision = asyncio.create_task(client.decide(slot("first"), slot("second")))
    await eventually(lambda: bidder.requests)
    await client.ok("PATCH", "/v1/contracts/s", json={"status": "paused"})
    assert [ad["source"] for ad in (await decision)["ads"]] == ["none", "exchange"]


@pytest.mark.parametrize("years", [1, 10])
async def test_a_clock_that_ran_ahead_leaves_fees_and_events_as_they_were(serve, store, years):
    client = await serve(clock := Clock(), store=store)
    await client.ok("POST", "/v1/contracts", json=sponsorship(**FLIGHT))
    await client.ad()
    for days in (1, 365 * years, 2, 4):
        clock.now = NOON + days * DAY
        await client.node.housekeeping.once()
    rows = (await client.ok("GET", "/v1/report/daily?from=2026-03-01&to=2026-03-31"))["rows"]
    assert [row["revenue"] for row in rows if row["revenue"]] == [5, 10, 10, 10, 5]
    assert len(await client.events()) == 1


async def test_a_fee_is_neither_undone_by_new_dates_nor_earned_before_it_was_entered(serve):
    client = await serve(clock := Clock())
    mistyped = {key: when.replace("2026", "2025") for key, when in FLIGHT.items()}
    await client.ok("POST", "/v1/contracts", json=sponsorship(share=1, **mistyped))
    assert (await client.report())["revenue"] == 0
    await client.ok("PATCH", "/v1/contracts/s", json=FLIGHT)
    await client.ad()
    clock.now += 30 * DAY
    again = {key: when.replace("-03-", "-05-") for key, when in FLIGHT.items()}
    assert (await client.call("PATCH", "/v1/contracts/s", json=again)).status == 409
    assert (await client.report())["revenue"] == 100

    await client.ok("POST", "/v1/contracts", json=sponsorship("draft", status="paused"))
    await client.ok("PUT", "/v1/contracts/draft", json=contract("draft"))


async def test_a_roadblocks_frequency_cap_counts_page_views(serve, store):
    terms = sponsorship(share=1, roadblock=True, frequency_cap={"impressions": 2})
    client, views = await serve(store=store, contracts=[terms]), []
    for _ in range(3):
        ads = (await client.decide(*map(slot, "abc"), user="u"))["ads"]
        shown = [ad["contract"] for ad in ads if ad["contract"]][:1]
        ads += (await client.decide(slot("lazy"), user="u", on_page=shown))["ads"]
        views.append([ad["contract"] for ad in ads].count("s"))
    assert views == [4, 4, 0]


async def test_one_that_a_rival_keeps_off_its_pages_is_at_risk(serve):
    terms = [sponsorship(share=1, category="cars"), contract("car", category="cars")]
    client = await serve(contracts=terms)
    for _ in range(20):
        answer = await client.decide(slot("lazy"), on_page=["car"])
        assert (answer["ads"][0]["contract"], answer["passed_over"]) == (None, ["s"])
    row = await client.account("s")
    assert (row["matched_pages"], row["sponsored_pages"], row["at_risk"]) == (20, 0, True)


async def test_a_fee_goes_to_the_hour_that_earned_it(serve):
    client = await serve(clock := Clock(), contracts=[sponsorship(fee=240, **FLIGHT)])
    for hours in (0.5, 0.99, 1.5):
        clock.now = NOON + hours * 3600
        await client.report()
    by_hour = [sums["contract"] for _, sums in await client.node.reports.hourly_revenue(2)]
    assert by_hour == pytest.approx([0.99, 0.51])
