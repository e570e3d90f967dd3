"""The client follows a fail-over."""

import redis

from tests.support.contracts import contract
from tests.support.processes import redis_server
from tests.support.proxy import Proxy
from tests.support.servers import eventually, running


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
