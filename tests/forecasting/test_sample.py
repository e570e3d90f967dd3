"""The sample and the forecast in a running server."""

import asyncio
import json
import time
import zlib
from argparse import Namespace

import pytest

from adserver.analysis.forecasts import service
from adserver.analysis.forecasts.request import read_draft
from adserver.analysis.traces.from_sample import sampled_visits
from adserver.cli.forecast import export
from adserver.errors import OverloadedError
from tests.support.in_process import contract
from tests.support.processes import command, write_config
from tests.support.servers import Clock, running, slot

HOUR = 3600


async def stored(client):
    sampler, now = client.node.context.sampler, client.node.context.clock()
    return list(sampled_visits(await sampler.documents(now), sampler.config.sample.pages_per_hour))


async def pages(client, count, bid=2.0, **fields):
    await asyncio.gather(*(client.decide(slot(bid=bid), **fields) for _ in range(count)))


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_it_is_bounded_weighted_and_outlasts_a_restart(store, count_on):
    config, clock = {"store": store, "sample": {"pages_per_hour": 8}, "count_on": count_on}, Clock()
    async with running(config, clock) as client:
        await pages(client, 40)
    async with running(config, clock) as client:
        await pages(client, 24)
        clock.now += HOUR
        await pages(client, 3)
        assert [visit.weight for visit in await stored(client)] == [8] * 8 + [1] * 3

        clock.now += 2 * HOUR
        await client.node.housekeeping.once()
        assert len((await client.node.context.ledger.store.documents("sample"))[1]) == 2
        assert [visit.weight for visit in await stored(client)] == [8] * 8 + [1] * 3

        clock.now += (28 * 24 - 2) * HOUR
        await client.node.housekeeping.once()
        assert len((await client.node.context.ledger.store.documents("sample"))[1]) == 1


async def test_nodes_are_sampled_by_their_traffic(redis_store):
    config, clock = {"store": redis_store, "sample": {"pages_per_hour": 100}}, Clock()
    async with running(config, clock) as busy, running(config, clock) as quiet:
        await pages(busy, 270, targeting={"node": "busy"})
        await pages(quiet, 30, targeting={"node": "quiet"})
        await quiet.node.housekeeping.once()
        visits = await stored(busy)
    assert [visit.weight for visit in visits] == [3] * 100
    assert 1 <= sum(visit.view.targeting["node"] == "quiet" for visit in visits) <= 24


async def test_hidden_bids_are_marked_and_nothing_names_the_visitor(bidder, serve):
    client = await serve(
        contracts=[contract(impressions=1000, targeting={"k": "v"})],
        exchanges=[bidder.exchange()],
    )
    private = {
        "user": "user-4711",
        "url": "https://news.example/secret",
        "device": {"ip": "192.0.2.77"},
    }
    ad = await client.ad(targeting={"k": "v", "user": "x9", "id": "user-4711"}, **private)
    bidder.price = lambda _: None
    await client.decide()
    bidder.price = lambda _: 3.0
    await client.decide()
    found = {(visit.view.slots[0].bid, visit.hidden_under(0)) for visit in await stored(client)}
    assert found == {(None, ad["reserve"]), (None, 0), (3, 0)}
    assert ad["reserve"] > 2
    _, documents = await client.node.context.ledger.store.documents("sample")
    kept = b"".join(map(zlib.decompress, documents.values()))
    assert [word for word in (b"4711", b"x9", b"secret", b"192.0.2", b'"v"') if word in kept] == [
        b'"v"'
    ]


async def test_it_can_be_turned_off(serve):
    client = await serve(sample={"enabled": False})
    await client.decide()
    assert await stored(client) == []
    response = await client.call("POST", "/v1/forecast", json=contract())
    assert response.status == 409
    assert "sample.enabled" in response.data["error"]


async def two_days(client, clock):
    for _ in range(48):
        await pages(client, 3, targeting={"section": "news"})
        clock.now += HOUR


async def test_forecast_and_export_by_route_and_by_command(store, tmp_path):
    clock = Clock(time.time() // HOUR * HOUR - 48 * HOUR)
    path = tmp_path / "adserver.toml"
    write_config(path, store=store, contracts=[contract(impressions=144, cpm=1)])
    draft = tmp_path / "draft.json"
    draft.write_text(json.dumps(contract("new", 100, targeting={"section": "news"})), "utf-16")
    async with running(path, clock) as client:
        assert "too little history" in (await client.call("GET", "/v1/forecast")).data["error"]
        await two_days(client, clock)
        assert (await client.call("POST", "/v1/forecast", {}, json=contract())).status == 401
        past = await client.call("POST", "/v1/forecast", json=contract(end="2020-01-01T00:00:00Z"))
        assert (past.status, past.data["field"]) == (400, "end")
        live = await client.ok("POST", "/v1/forecast", data=draft.read_text("utf-16"))
        assert live["matched"] == pytest.approx(30 * 72, rel=0.05)
        assert live["break_even_cpm"] == pytest.approx(2)
        assert [(row["id"], row["reason"]) for row in live["contracts"]] == [("a", "outbid")]
        assert await client.node.forecasts.labels_seen() == {"section": [("news", 1)]}
        assert await client.node.forecasts.slots_seen() == {"top": ["300x250"]}

        asked = "forecast", "--config", path, "--contract", draft
        offline = json.loads((await asyncio.to_thread(command, *asked, "--json")).stdout)
        assert offline["matched"] == pytest.approx(live["matched"], rel=0.05)
        assert offline["contracts"] == live["contracts"]

    trace = tmp_path / "own.csv.gz"
    assert "144 page views" in command("export", "--config", path, trace).stdout
    assert "Break-even  2.00 USD CPM" in command(*asked, "--history", trace).stdout


async def test_the_queue_and_the_time_are_limited_and_cancelling_ends_the_worker(
    sqlite_store, monkeypatch
):
    clock, draft = Clock(), read_draft('{"impressions": 5}')
    async with running({"store": sqlite_store}, clock) as client:
        await client.decide()
        forecasts = client.node.forecasts
        monkeypatch.setattr(service, "_WORKER", "import time; time.sleep(100)")
        waiting = [asyncio.create_task(forecasts.for_draft(draft)) for _ in range(5)]
        while not forecasts._worker:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        worker, refused = forecasts._worker, await client.call("GET", "/v1/forecast")
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        await client.decide()
        for task in waiting:
            task.cancel()
        await asyncio.wait(waiting)
        assert worker.returncode is not None

        monkeypatch.setattr(service, "TIME_LIMIT_SECONDS", 0.2)
        with pytest.raises(OverloadedError, match="took over"):
            await forecasts.for_draft(draft)


@pytest.mark.parametrize("with_exchange", [False, True])
async def test_a_header_bid_is_sampled_at_the_price_that_it_sold_for(bidder, serve, with_exchange):
    bidder.price = lambda _: None
    exchanges = [bidder.exchange()] * with_exchange
    client = await serve(header_bidding={"max_cpm": 20.0}, exchanges=exchanges)
    for cpm in (3.0, 500.0):
        await client.ad(
            slot(header_bids=[{"id": "1", "bidder": "b", "cpm": cpm, "size": "300x250"}])
        )
    assert sorted(visit.view.slots[0].bid for visit in await stored(client)) == [3, 20]


@pytest.mark.parametrize("name", ["sample.csv", "sample.jsonl"])
async def test_an_export_replays_with_the_contracts_of_the_api(tmp_path, name, capsys):
    config, trace = write_config(tmp_path / "a.toml", contracts=[contract()]), tmp_path / name
    async with running(config) as client:
        await client.ok("POST", "/v1/contracts", json=contract("booked"))
        await client.decide(slot(values={"a": 3.0, "booked": 9.0}))
        await client.decide(slot(values={"booked": 9.0}))
    await asyncio.to_thread(export, Namespace(config=config, trace=trace))
    arguments = capsys.readouterr().out.partition("Next: adserver ")[2].split()
    assert json.loads(command(*arguments, "--json").stdout)["revenue"] == 0.018


def test_a_draft_may_leave_its_id_and_price_null():
    assert read_draft('{"id": null, "cpm": null, "impressions": 5}').impressions == 5
