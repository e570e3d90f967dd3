"""Stores that the release of format 1 has just written, opened by this one."""

import asyncio
import io
import sqlite3
import subprocess
import tarfile
from contextlib import closing

import pytest

from adserver import StoreError
from adserver.ledger.store.redis import client as redis_client
from adserver.ledger.store.sqlite import file
from tests.support.contracts import contract
from tests.support.processes import ROOT, ad_server, write_config
from tests.support.servers import Client, eventually, running, session, slot

FORMAT_1 = "47cf319"


@pytest.fixture(scope="module")
def old_release(tmp_path_factory):
    archive = subprocess.run(
        ["git", "archive", FORMAT_1, "adserver"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("this is not a clone with its history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.fixture
async def old_node(bidder, old_release, tmp_path, store, monkeypatch):
    """Running, with ads that wait for their beacons, a full hard cap and a full window."""
    contracts = [
        contract("held", 2, 50.0, hard_cap=True),
        contract("few", 99, 20.0, frequency_cap={"impressions": 1}),
    ]
    settings = {"store": store, "count_on": "render", "exchanges": [bidder.exchange()]}
    path = write_config(tmp_path / "a.toml", **settings, contracts=contracts)
    monkeypatch.chdir(old_release)
    async with ad_server(path) as node, session() as http:
        client = node.client = Client(http, node.url)
        ads = [await client.ad(user="ann") for _ in range(5)]
        assert [ad["contract"] for ad in ads] == ["held", "held", "few", None, None]
        await client.ok("GET", ads[3]["impression_url"], {})
        await eventually(lambda: bidder.heard("bill"))
        node.paths = [ad["impression_url"].removeprefix(node.url) for ad in ads]
        node.path, node.report = path, await client.report()
        assert "billing" not in node.report
        yield node


async def check_whole(node, bidder):
    async with running(node.path) as client:
        report = await client.report()
        for name in ("revenue", "pages", "upper_bound", "slack", "exchange"):
            assert report[name] == node.report[name]
        page = {"slots": [slot()], "user": "ann"}
        (explained,) = (await client.ok("POST", "/v1/explain", json=page))["slots"]
        assert [row["reason"] for row in explained["contracts"]] == ["hard_cap", "frequency_cap"]
        for path in node.paths:
            await client.ok("GET", path, {})
        rows = (await client.ok("GET", "/v1/report/breakdown?by=source"))["rows"]
        assert [(row["impressions"], row["revenue"]) for row in rows] == [(3, 0.12), (2, 0.004)]
    assert list(bidder.heard("bill").values()) == [1, 1]


async def test_all_carries_over_and_the_old_release_stops_clearly(old_node, bidder, store):
    if "redis_prefix" not in store:
        old_node.kill()
    await check_whole(old_node, bidder)
    if "redis_prefix" in store:  # It was left running.
        refused = await old_node.client.call("POST", "/v1/decisions", json={"slots": [slot()]})
        assert refused.status == 503
        await eventually(lambda: "upgrade adserver" in old_node.log.read_text())
        old_node.kill()
    with pytest.raises(AssertionError, match=r"has format 2.*upgrade adserver"):
        await asyncio.to_thread(old_node.start)


async def test_an_interrupted_upgrade_loses_nothing(old_node, bidder, store, monkeypatch):
    async def cut_off(self, pattern):
        raise StoreError("cut off")

    def connect(*arguments, connect=file.connect):
        db = connect(*arguments)
        db.set_authorizer(lambda action, *_: int(action == sqlite3.SQLITE_DROP_TABLE))
        return db

    old_node.kill()
    with monkeypatch.context() as patch, pytest.raises(StoreError):
        patch.setattr(redis_client.RedisClient, "keys", cut_off)
        patch.setattr(file, "connect", connect)
        async with running(old_node.path):
            pass
    if "redis_prefix" not in store:
        with closing(sqlite3.connect(old_node.path.with_name("state.db"))) as db:
            assert db.execute("PRAGMA user_version").fetchall() == [(1,)]
    await check_whole(old_node, bidder)
