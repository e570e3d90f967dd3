"""`adserver check`, `backup` and `migrate`."""

import asyncio

from adserver.cli import main
from tests.support.contracts import contract
from tests.support.processes import ROOT, command, write_config
from tests.support.servers import running, slot


async def test_backup_and_migration_keep_everything(tmp_path, redis_store):
    async def run(*arguments):
        return await asyncio.to_thread(command, *arguments, "--config", path)

    async def state(client):
        paths = "/v1/report", "/v1/report/daily", "/v1/contracts"
        return [*[await client.ok("GET", path) for path in paths], await client.events()]

    capped = contract("api", cpm=50, frequency_cap={"impressions": 1})
    path = write_config(
        tmp_path / "a.toml",
        store={"redis_prefix": redis_store["redis_prefix"]},
        contracts=[contract()],
    )
    async with running(path) as client:
        await client.ok("POST", "/v1/contracts", json=capped)
        beacon = (await client.ad(user="ann"))["impression_url"].removeprefix(client.url)
        await client.ok("GET", beacon, {})
        for n in range(30):
            await client.ad(slot(values={"a": n}, bid=3))
        expected = await state(client)
        assert (await run("backup", tmp_path / "copy.db")).returncode == 0
        assert "exists already" in (await run("backup", tmp_path / "state.db")).stderr
        assert "in use" in (await run("migrate", "--to", redis_store["url"])).stderr
    assert (await run("migrate", "--to", redis_store["url"])).returncode == 0
    assert "already holds books" in (await run("migrate", "--to", redis_store["url"])).stderr

    for store in ({"url": f"sqlite:///{tmp_path}/copy.db"}, redis_store):
        async with running({"store": store, "contracts": [contract()]}) as client:
            await client.ok("GET", beacon, {})  # Still valid, and still counted already.
            assert await state(client) == expected
            assert (await client.ad(user="ann"))["contract"] != "api"


def test_the_sample_is_valid_and_a_missing_file_is_not(tmp_path):
    assert main(["check", "--config", str(ROOT / "config" / "adserver.toml")]) == 0
    assert main(["check", "--config", str(tmp_path / "missing.toml")]) == 2
