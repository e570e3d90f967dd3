"""Stores written in each released format open whole. Never regenerate the files in format_*/.

Each holds a contract of 3 impressions, capped at one a user. It has rendered values of 2, 4 and 8,
and one of 16 was served whose URLs are in urls.json. One slot was sold at 1.5, and 11 stayed empty.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import redis

from tests.support import reference
from tests.support.servers import NOON, Clock, running

FOLDER = Path(__file__).with_name("format_1")


@pytest.fixture
def urls(store):
    if prefix := store.get("redis_prefix"):
        with redis.Redis.from_url(store["url"]) as db:
            for line in (FOLDER / "redis.jsonl").read_text().splitlines():
                name, key, *arguments = json.loads(line)
                db.execute_command(
                    name, f"{prefix}:{key}", *(a.encode("latin-1") for a in arguments)
                )
    else:
        with closing(sqlite3.connect(store["url"].removeprefix("sqlite:///"))) as db:
            db.executescript((FOLDER / "sqlite.sql").read_text())
    return json.loads((FOLDER / "urls.json").read_text())["redis" if prefix else "sqlite"]


async def test_format_1(store, urls):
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
