"""Sponsorships get their share of page views."""

import asyncio
import random
from itertools import accumulate

import pytest

from adserver import Slot
from adserver.campaigns.inventory import PageView
from adserver.core.policies import POLICIES
from adserver.core.quote import offers_in_request
from tests.support.contracts import TEN_DAYS, contract, sponsorship
from tests.support.engine import engine_for, sources_of
from tests.support.servers import NOON, running, slot


def page(engine, *sizes, bid=None, **targeting):
    slots = [Slot(str(at), [size], None, bid) for at, size in enumerate(sizes or ["300x250"])]
    quote = engine.quote(PageView(slots, targeting), NOON)
    return sources_of(engine.settle(quote, offers_in_request(quote)))


@pytest.mark.parametrize("policy", POLICIES)
def test_shares_are_kept_page_by_page_whatever_the_bids(policy):
    shares = {"s": 0.5, "t": 0.3, "u": 0.15}
    terms = [sponsorship(a, share, targeting={"k": "x"}, **TEN_DAYS) for a, share in shares.items()]
    engine, draw, taken = (
        engine_for([*terms, contract(**TEN_DAYS)], policy=policy),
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
