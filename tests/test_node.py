"""Starting, reloading and restarting a node."""

import numpy as np
import pytest

from adserver import AdServer, ConfigError
from tests.support.contracts import TEN_HOURS, contract
from tests.support.processes import write_config
from tests.support.servers import Clock, exchange, running, slot


async def test_reloading_follows_the_file_and_leaves_the_apis_contracts(
    tmp_path, store, mock_exchange
):
    path = write_config(
        tmp_path / "a.toml", store=store, contracts=[contract(), contract("gone", cpm=9)]
    )
    async with running(path) as client:
        await client.ad()
        await client.ok("POST", "/v1/contracts", json=contract("api", cpm=1))
        write_config(
            path,
            store=store,
            contracts=[contract(cpm=6)],
            policy="greedy",
            exchanges=[exchange(mock_exchange)],
        )
        await client.server.reload()
        mock_exchange.script(None)
        assert (
            (await client.ad())["reserve"] == mock_exchange.requests[0]["imp"][0]["bidfloor"] == 6
        )
        before = await client.ok("GET", "/v1/contracts")
        rows = [
            (row["id"], row["status"], row["delivered"])
            for row in (await client.report())["contracts"]
        ]
        assert rows == [("a", "active", 1), ("gone", "archived", 1), ("api", "active", 0)]

        for bad, cause in (
            ([contract(cpm=-1)], "cpm"),
            ([contract("new"), contract("api")], "belongs to the API"),
        ):
            write_config(path, store=store, contracts=bad)
            with pytest.raises(ConfigError, match=cause):
                await client.server.reload()
        assert await client.ok("GET", "/v1/contracts") == before
        assert (await client.report())["policy"] == "greedy"


async def test_a_start_that_fails_on_a_certificate_changes_nothing(tmp_path):
    mqtt = {"url": "mqtts://127.0.0.1:1", "ca_file": "missing.pem"}
    path = write_config(tmp_path / "a.toml", contracts=[contract()], mqtt=mqtt)
    with pytest.raises(ConfigError, match="ca_file"):
        await AdServer(path).__aenter__()
    assert not (tmp_path / "state.db").exists()


async def test_what_the_adaptive_policy_learned_survives_a_restart(store):
    clock, config = (
        Clock(),
        {
            "store": store,
            "policy": "adaptive",
            "contracts": [contract(impressions=100, **TEN_HOURS)],
        },
    )
    page = {"slots": [slot()]}
    async with running(config, clock) as client:
        for bid in np.random.default_rng(1).uniform(0, 4, 300).tolist():
            clock.now += 20
            await client.ad(slot(bid=bid))
        learned = await client.ok("POST", "/v1/explain", json=page)
    async with running(config, clock) as client:
        assert await client.ok("POST", "/v1/explain", json=page) == learned
    async with running(config | {"policy": "primal-dual"}, clock) as client:
        assert await client.ok("POST", "/v1/explain", json=page) != learned
