"""Theorem 4 over HTTP. The server is never told the bids, which only the mock knows."""

import asyncio
import uuid
from contextlib import AsyncExitStack
from random import Random

import pytest
from hypothesis import given, settings
from msgspec import to_builtins

from adserver import load_config
from adserver.core import account
from adserver.replay import TraceFile
from exchange_mock import MockExchange, Settings
from tests.support import reference
from tests.support.contracts import FILE, contracts_for
from tests.support.instances import example_1, instances, random_instance, upper_triangular
from tests.support.processes import data_folder
from tests.support.servers import Clock, exchange, running, slot

MIXED = random_instance(1, {"a": 1, "b": 2, "c": 5, "d": 30, "e": 120}, 400)


@pytest.fixture
def play(tmp_path):
    async def play(goals, pages, in_flight=1, rivals=None, **mock_settings):
        """Each page's sources, and the final report."""
        store = {"url": f"sqlite:///{tmp_path}/{uuid.uuid4()}.db"}
        async with MockExchange(Settings(**mock_settings)) as mock:
            config = {
                "store": store,
                "contracts": contracts_for(goals, rivals),
                "exchanges": [exchange(mock)],
            }
            async with running(config) as client:
                gate = asyncio.Semaphore(in_flight)

                async def view(number, page):
                    slots = [
                        slot(f"{number}.{at}", values=values) for at, (values, _) in enumerate(page)
                    ]
                    mock.bids |= {s["id"]: bid for s, (_, bid) in zip(slots, page, strict=True)}
                    async with gate:
                        ads = (await client.decide(*slots))["ads"]
                    return tuple(
                        ad["contract"] or (None if ad["source"] == "none" else ad["source"])
                        for ad in ads
                    )

                outcomes = await asyncio.gather(*map(view, range(len(pages)), pages))
                assert len(mock.requests) == len(pages)
                return outcomes, await client.report()

    return play


def check_bound(goals, pages, report):
    bound = reference.bound(goals, reference.optimum(goals, pages)) / 1000
    assert report["revenue"] >= bound - report["slack"] - 1e-9, "under the bound"
    return report["revenue"] / bound


async def check_theorem(play, goals, pages):
    outcomes, report = await play(goals, pages)
    assert outcomes == reference.algorithm_4(goals, pages), "not Algorithm 3"
    assert report["revenue"] == pytest.approx(reference.revenue(goals, pages, outcomes) / 1000)
    assert report["slack"] == 0
    return check_bound(goals, pages, report)


@settings(max_examples=30)
@given(instance=instances())
async def test_random_instances(play, instance):
    assert await check_theorem(play, *instance) >= 1 - 1e-9


async def test_example_1(play):
    assert await check_theorem(play, *example_1(100)) >= 1


async def test_mixed_capacities(play):
    assert await check_theorem(play, *MIXED) >= 1


async def test_an_upper_triangular_instance_comes_close_to_the_bound(play):
    assert 1 <= await check_theorem(play, *upper_triangular(24, 20)) < 1.06


async def test_64_requests_in_flight(play):
    outcomes, report = await play(*MIXED, in_flight=64, latency_ms=20, jitter_ms=20)
    assert report["revenue"] == pytest.approx(reference.revenue(*MIXED, outcomes) / 1000)
    assert 0 < report["slack"] < report["revenue"] / 4
    check_bound(*MIXED, report)


@settings(max_examples=20)
@given(instance=instances(most_goal=3, most_pages=12, slots=4))
async def test_live_pages_equal_algorithm_4_in_one_bid_request_each(play, instance):
    rivals = {"c0": "x", "c1": "x"}
    outcomes, report = await play(*instance, rivals=rivals)
    assert outcomes == reference.algorithm_4(*instance, rivals)
    assert (
        report["revenue"]
        >= reference.page_optimum(*instance, rivals, reference.weight) / 1000 - 1e-8
    )


@pytest.mark.parametrize(
    ("wrong_weight", "instance"),
    [(1.0, example_1(100)), (0.1, ({"a": 50}, [[({"a": 9.0}, 1.0)]] * 50))],
)
async def test_a_wrong_weight_is_caught(play, monkeypatch, wrong_weight, instance):
    monkeypatch.setattr(account, "weight", lambda capacity: wrong_weight)
    with pytest.raises(AssertionError, match="not Algorithm 3"):
        await check_theorem(play, *MIXED)
    _, report = await play(*instance)
    with pytest.raises(AssertionError, match="under the bound"):
        check_bound(*instance, report)


async def test_a_wrong_beta_is_caught(play, monkeypatch):
    refresh = account.Account._refresh

    def lowest_paid_value(self):
        refresh(self)
        self.beta = self.displaced

    monkeypatch.setattr(account.Account, "_refresh", lowest_paid_value)
    with pytest.raises(AssertionError, match="not Algorithm 3"):
        await check_theorem(play, *MIXED)
    _, report = await play(*upper_triangular(10, 10))
    with pytest.raises(AssertionError, match="under the bound"):
        check_bound(*upper_triangular(10, 10), report)


@pytest.mark.parametrize(("auction", "revenue"), [("second-price", 0.01), ("shading", 0.0325)])
async def test_without_property_p_the_bound_fails(play, auction, revenue):
    instance = {"a": 1}, [[({"a": 2.0}, 10.0)]] * 10  # Each floor is 1.
    _, report = await play(*instance, auction=auction)
    assert report["revenue"] == pytest.approx(revenue)
    with pytest.raises(AssertionError, match="under the bound"):
        check_bound(*instance, report)


async def test_a_week_of_logged_auctions(sqlite_store):
    traces, clock = data_folder() / "traces", Clock()
    config = load_config(traces / "ipinyou-2259.toml")
    async with MockExchange() as mock:
        live = to_builtins(config) | {"store": sqlite_store, "exchanges": [exchange(mock)]}
        async with running(live, clock) as client:
            for visit in TraceFile(traces / "ipinyou-2259.csv.gz", config):
                (logged,) = visit.view.slots
                clock.now, mock.bids["top"] = visit.time, logged.bid
                await client.decide(slot(sizes=logged.sizes), targeting=visit.view.targeting)
            report = await client.report()
    assert (report["currency"], report["pages"]) == ("CNY", 12_526)
    assert report["revenue"] == pytest.approx(20.47517, rel=1e-9)


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_mix_of_formats_currencies_and_deals(serve, count_on):
    goals, pages = random_instance(2, {"a": 1, "b": 3, "c": 12, "d": 40}, 120)
    shapes = [{"sizes": ["300x250"]}, {"video": {"max_duration": 30}}, {"native": {}}]
    creatives = [
        {"size": "300x250", "html": "<p>"},
        {"video": {"duration": 15, "files": [FILE]}},
        {"native": {"title": "Tea"}},
    ]
    rates, deal = {"EUR": 1, "USD": 0.8, "JPY": 0.00625}, {"id": "d", "formats": ["video"]}
    async with AsyncExitStack() as stack:
        mocks = {code: await stack.enter_async_context(MockExchange()) for code in rates}
        client = await serve(
            currency="EUR",
            currency_rates=rates,
            count_on=count_on,
            contracts=contracts_for(goals, creatives=creatives),
            exchanges=[exchange(m, name=c, currency=c, deals=[deal]) for c, m in mocks.items()],
        )
        outcomes, sold, random = [], set(), Random(1)
        for ((values, bid),) in pages:
            bidding, shape = random.choice(list(rates)), random.choice(shapes)
            for code, mock in mocks.items():
                mock.bids["top"] = bid / rates[code] if bid and code == bidding else None
            ad = await client.ad({"id": "top", "values": values, **shape})
            if ad["source"] != "none":
                await client.ok("GET", ad["impression_url"])
            outcomes.append((ad["contract"] or {"exchange": "exchange"}.get(ad["source"]),))
            sold.add((ad.get("exchange", ad["source"]), *shape))
        report = await client.report()
    assert len({each for each in sold if each[0] != "none"}) == 4 * 3
    assert outcomes == reference.algorithm_4(goals, pages)
    assert report["revenue"] == pytest.approx(reference.revenue(goals, pages, outcomes) / 1000)
    assert report["slack"] == 0
    assert check_bound(goals, pages, report) >= 1
