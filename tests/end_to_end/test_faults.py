"""Servers under load, while they and the parts around them are killed and restarted."""

import asyncio
import random
from collections import Counter
from contextlib import AsyncExitStack, suppress

import aiohttp
import pytest

from tests.support import reference
from tests.support.contracts import contract
from tests.support.processes import (
    ad_server,
    free_port,
    mock_server,
    mosquitto,
    redis_server,
    write_config,
)
from tests.support.proxy import Proxy
from tests.support.servers import Client, eventually, session, slot
from tests.support.subscriber import all_delivered, ids, persistent, subscribed

GOALS = {"capped": 60, "tight": 5, "open": 300}
WORKERS, MOST_REQUESTS_EACH = 8, 2000
REQUESTS_WHILE_DOWN = 200


async def test_nothing_is_lost_or_doubled(tmp_path):
    async with AsyncExitStack() as stack:
        start = stack.enter_async_context
        redis, exchange = await start(redis_server(tmp_path)), await start(mock_server(tmp_path))
        broker = await start(mosquitto(tmp_path, persistent(tmp_path)))
        relay = await start(Proxy(broker.port, free_port()))
        path = write_config(
            tmp_path / "a.toml",
            store={"url": redis.url, "timeout_ms": 1000},
            mqtt={"url": f"mqtt://127.0.0.1:{relay.port}"},
            exchanges=[{"name": "mock", "url": exchange.url}],
            contracts=[
                contract(name, goal, hard_cap=name != "open") for name, goal in GOALS.items()
            ],
        )
        received, http = await start(subscribed(broker)), await start(session())
        nodes = [await start(ad_server(path)) for _ in "12"]
        clients = [Client(http, node.url) for node in nodes]
        answered, failures, done = [], Counter(), asyncio.Event()

        async def load(seed):
            draw = random.Random(seed)
            for _ in range(MOST_REQUESTS_EACH):
                # Values rise with time, so that the capped contracts keep wanting more.
                values = {
                    name: round(draw.uniform(0, 2 + len(answered) / 200), 4) for name in GOALS
                }
                slots = [slot(str(n), values=values) for n in range(draw.randint(1, 2))]
                try:
                    response = await draw.choice(clients).call(
                        "POST", "/v1/decisions", json={"slots": slots}
                    )
                    if response.status == 200:
                        answered.append(response.data)
                    else:
                        failures[response.status] += 1
                except aiohttp.ClientError:
                    failures["connection"] += 1
                with suppress(TimeoutError):
                    return await asyncio.wait_for(done.wait(), draw.uniform(0.02, 0.06))
            return None

        async def more_answers():
            wanted = len(answered) + 100
            await eventually(lambda: len(answered) >= wanted, 30)

        async def restart(part):
            part.kill()
            wanted = len(answered) + failures.total() + REQUESTS_WHILE_DOWN
            await eventually(lambda: len(answered) + failures.total() >= wanted, 60)
            await asyncio.to_thread(part.start)

        async def restart_broker():
            # A broker that loses what it has acknowledged is no fault of the nodes. So it dies
            # with only unacknowledged events in hand, which they have to send again.
            relay.flowing.clear()
            await all_delivered(broker, received)
            async with relay.away():
                await restart(broker)

        loads = asyncio.gather(*map(load, range(WORKERS)))
        try:
            for part in (nodes[0], broker, redis, exchange, nodes[1]):
                await more_answers()
                await (restart_broker() if part is broker else restart(part))
            await more_answers()
        finally:
            done.set()
            await loads

        assert failures.keys() == {503, "connection"}
        events = await clients[0].events()
        stored = {event["id"]: event for event in events if event["type"] == "decision"}
        assert len(ids(events)) == len(events)
        for decision in answered:
            for told, kept in zip(decision["ads"], stored[decision["id"]]["ads"], strict=True):
                assert kept.items() <= told.items()
        await eventually(lambda: ids(received["adserver/decisions"]) == stored.keys(), 30)

        ads = [ad for event in stored.values() for ad in event["ads"]]
        for client in clients:
            report = await client.report()
            assert report["pages"] == len(stored)
            assert report["exchange"]["impressions"] == sum(
                ad["source"] == "exchange" for ad in ads
            )
            for row in report["contracts"]:
                won = [ad["price"] for ad in ads if ad["contract"] == row["id"]]
                assert row["delivered"] == len(won)
                assert row["beta"] == pytest.approx(reference.beta(won, GOALS[row["id"]]), abs=1e-6)
                assert row["id"] == "open" or len(won) == GOALS[row["id"]]
        assert not any("Traceback" in node.log.read_text() for node in nodes)


async def test_what_was_answered_survives_kill_9(tmp_path, store, http):
    path = write_config(tmp_path / "a.toml", store=store, contracts=[contract(impressions=150)])
    async with ad_server(path) as server:
        client, answered = Client(http, server.url), []

        async def load(worker):
            with suppress(aiohttp.ClientError):
                for n in range(500):
                    answered.append(
                        await client.decide(slot(values={"a": 1 + n + worker / 16}, bid=n / 4))
                    )
                    if len(answered) == 400:
                        server.kill()

        await asyncio.gather(*map(load, range(16)))
        await asyncio.to_thread(server.start)
        events, report = await client.events(), await client.report()
        assert len(ids(events)) == len(events) == report["pages"]
        assert ids(answered) <= ids(events)
        won = [event["ads"][0]["price"] for event in events if event["ads"][0]["contract"]]
        assert report["contracts"][0]["beta"] == pytest.approx(reference.beta(won, 150), abs=1e-6)
        assert report["contracts"][0]["revenue"] == pytest.approx(sum(sorted(won)[-150:]) / 1000)

        server.kill()
        await asyncio.to_thread(server.start)
        assert await client.report() == report
