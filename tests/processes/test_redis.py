"""Redis fails over, or comes back with less than it had."""

import asyncio
import shutil

import redis
from prometheus_client.parser import text_string_to_metric_families

from tests.support.in_process import contract
from tests.support.processes import redis_server
from tests.support.proxy import Proxy
from tests.support.servers import eventually, running, slot


async def test_a_fail_over_is_followed_without_a_restart(tmp_path):
    (tmp_path / "2").mkdir()
    with (
        redis_server(tmp_path) as old,
        redis_server(tmp_path / "2") as new,
        redis.Redis(port=old.port, host="127.0.0.1") as first,
        redis.Redis(port=new.port, host="127.0.0.1") as second,
    ):
        first.config_set("repl-diskless-sync-delay", 0)
        second.replicaof("127.0.0.1", old.port)
        await eventually(lambda: first.info().get("slave0", {}).get("state") == "online")
        async with Proxy(old.port) as address:
            store = {"url": f"redis://127.0.0.1:{address.port}/0", "timeout_ms": 5000}
            async with running({"store": store, "contracts": [contract()]}) as client:
                await client.ad()
                first.execute_command("FAILOVER")
                await eventually(lambda: first.info()["master_failover_state"] == "no-failover")
                assert first.info()["role"] == "slave"
                address.target_port = new.port  # Open connections still lead to the old one.
                await client.ad()
                assert (await client.account())["delivered"] == 2


async def test_an_older_snapshot_is_not_taken_for_the_books(tmp_path):
    files, copy = tmp_path / "appendonlydir", tmp_path / "copy"
    with redis_server(tmp_path) as server:
        config = {"store": {"url": server.url, "timeout_ms": 500}}
        async with running(config | {"contracts": [contract(hard_cap=True)]}) as client:
            await client.ad()
            shutil.copytree(files, copy)
            for _ in range(9):
                await client.ad()
            server.kill()
            shutil.rmtree(files)
            copy.rename(files)
            await asyncio.to_thread(server.start)
            ledger = client.node.context.ledger
            await eventually(lambda: "lost its latest bookings" in (ledger.failure or ""))
            async with running(config) as restarted:  # Others writing past that point hide nothing.
                for _ in range(30):
                    await restarted.ad()
            await asyncio.sleep(0.6)
            assert (
                await client.call("POST", "/v1/decisions", json={"slots": [slot()]})
            ).status == 503


async def test_counters_never_fall_whichever_node_answers(serve, redis_store):
    nodes, seen = [await serve(store=redis_store, contracts=[contract()]) for _ in "12"], {}
    for _ in range(3):
        await nodes[0].ad()
        await nodes[0].call("GET", "/v1/report", {})
        for node in nodes:
            families = text_string_to_metric_families((await node.ok("GET", "/metrics")).decode())
            samples = (s for family in families if family.type != "gauge" for s in family.samples)
            now = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
            assert all(now[series] >= value for series, value in seen.items())
            seen = now
    assert seen["adserver_refusals_total", "401"] == seen["adserver_decision_seconds_count",] == 3
