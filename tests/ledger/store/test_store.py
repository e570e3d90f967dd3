"""Stores written in each released format open whole. Never regenerate format_*/."""

import json
import sqlite3
from base64 import b64decode
from contextlib import closing
from pathlib import Path

import pytest
import redis

from adserver.analysis.traces.from_sample import sampled_visits
from adserver.config.schema import StoreConfig
from adserver.inputs.validation import convert
from adserver.ledger.store import store_for
from tests.support import reference
from tests.support.servers import NOON, Clock, eventually, running, slot


@pytest.fixture
def urls(store, request):
    """Fills the store from the folder that the test is named for."""
    folder = Path(__file__).with_name(request.function.__name__.removeprefix("test_"))
    if prefix := store.get("redis_prefix"):
        with redis.Redis.from_url(store["url"]) as db:
            for line in (folder / "redis.jsonl").read_text().splitlines():
                name, key, *arguments = json.loads(line)
                db.execute_command(
                    name,
                    f"{prefix}:{key}",
                    *(a.encode("latin-1") for a in arguments),
                )
    else:
        with closing(sqlite3.connect(store["url"].removeprefix("sqlite:///"))) as db:
            db.executescript((folder / "sqlite.sql").read_text())
    return json.loads((folder / "urls.json").read_text())["redis" if prefix else "sqlite"]


async def test_format_1(store, urls):
    """A contract of 3 impressions, capped at one a user, has rendered values of 2, 4 and 8.

    One of 16 was served, with the URLs in urls.json. One slot sold at 1.5, and 11 stayed empty.
    """
    async with running({"store": store, "policy": "adaptive"}, Clock(NOON + 60)) as client:
        report = await client.report()
        assert (report["pages"], report["revenue"]) == (16, 0.0155)
        assert report["contracts"][0]["beta"] == pytest.approx(
            reference.beta([2, 4, 8], 3), abs=1e-6
        )
        days = (await client.ok("GET", "/v1/report/daily"))["rows"]
        assert [(row["source"], row["impressions"]) for row in days] == [
            ("contract", 3),
            ("exchange", 1),
            ("none", 11),
        ]
        assert len(await client.events()) == 20
        assert len(client.node.context.ledger.engine.policy.learner.traffic.sample) == 16

        assert (await client.call("GET", urls["click_url"], {})).status == 302
        await client.ok("GET", urls["impression_url"], {})
        assert (await client.account())["revenue"] == 0.028
        page = {"slots": [{"id": "top", "sizes": ["300x250"]}], "user": "user-0"}
        (explained,) = (await client.ok("POST", "/v1/explain", json=page))["slots"]
        assert explained["contracts"][0]["reason"] == "frequency_cap"


async def test_format_2(bidder, store, urls):
    """A day into their flights, paced `a` has 3 impressions at 4, and sponsorship `s` has one.

    `h` holds its only place, at 16, for urls.json. A header bid of 2.5 was shown, and a sale at 1.5
    waits to be billed at a host that only a proxy reaches. 20 slots stayed empty.
    """
    config = {"store": store, "policy": "adaptive", "count_on": "render"}
    config["outgoing"] = {"proxy": bidder.url}
    async with running(config, Clock(NOON + 86_400)) as client:
        await eventually(lambda: bidder.heard("bill"))
        report = await client.report()
        assert (report["pages"], report["revenue"]) == (27, 10 + (3 * 4 + 2.5 + 1.5) / 1000)
        assert report["billing"]["billed"] == {"impressions": 1, "revenue": 0.0015}
        assert report["certificate"] >= 0.8
        goals = [(row["id"], row["delivered"], row["impressions"]) for row in report["contracts"]]
        assert goals == [("a", 3, 50), ("h", 0, 1), ("s", 1, 0)]
        rows = (await client.ok("GET", "/v1/report/breakdown?by=slot&from=2026-03-01"))["rows"]
        assert sum(row["revenue"] for row in rows) == pytest.approx(report["revenue"])
        assert len(await client.events()) == 33
        assert len(client.node.context.ledger.engine.policy.learner.traffic.sample) == 27

        page = {"slots": [slot()], "user": "user-0", "targeting": {"k": ["a", "h"]}}
        (explained,) = (await client.ok("POST", "/v1/explain", json=page))["slots"]
        reasons = [row["reason"] for row in explained["contracts"]]
        assert reasons == ["frequency_cap", "hard_cap", "targeting:k"]
        assert (await client.call("GET", urls["click_url"], {})).status == 302
        await client.ok("GET", urls["impression_url"], {})
        assert (await client.account("h"))["revenue"] == 0.016


async def test_the_documents_of_format_2(store):
    """Documents are the same in both stores. These are of every kind that users make.

    Contract `a` was repriced and credited 1.5. There is an editor, a viewer's key, an image, and
    a sample of one page view with a bid of 2.
    """
    saved = json.loads(Path(__file__).with_name("format_2").joinpath("documents.json").read_text())
    empty = store_for(convert(store, StoreConfig), "USD")
    await empty.load()
    for kind, by_id in saved["documents"].items():
        await empty.put_documents(kind, {name: b64decode(body) for name, body in by_id.items()})
    await empty.close()
    async with running({"store": store}, Clock()) as client:
        directory = client.directory
        assert (await directory.users.with_password("editor", "a long password")).role == "editor"
        assert (await directory.sessions.find(saved["session"])).user == "editor"
        viewer = {"Authorization": f"Bearer {saved['key']}"}
        assert (await client.ok("GET", "/v1/contracts/a", viewer))["cpm"] == 5
        assert (await client.ok("GET", "/v1/report/statement?advertiser=a"))["total"] == -1.5
        assert len((await client.node.change_log.read(lambda _: True))[0]) == 5
        assert (await client.ok("GET", saved["image"], {})).startswith(b"\x89PNG")
        (visit,) = sampled_visits(await client.node.context.sampler.documents(NOON), 128)
        assert (visit.view.slots[0].bid, visit.view.targeting) == (2, {"section": "news"})
