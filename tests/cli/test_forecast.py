"""`adserver forecast` and `adserver export`."""

import asyncio
import json
import time
from argparse import Namespace

import pytest

from adserver.cli.forecast import export
from tests.support.contracts import contract
from tests.support.processes import command, write_config
from tests.support.sampling import HOUR, pages
from tests.support.servers import Clock, running, slot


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


@pytest.mark.parametrize("name", ["sample.csv", "sample.jsonl"])
async def test_an_export_replays_with_the_contracts_of_the_api(tmp_path, name, capsys):
    config, trace = write_config(tmp_path / "a.toml", contracts=[contract()]), tmp_path / name
    async with running(config) as client:
        await client.ok("POST", "/v1/contracts", json=contract("created"))
        await client.decide(slot(values={"a": 3.0, "created": 9.0}))
        await client.decide(slot(values={"created": 9.0}))
    await asyncio.to_thread(export, Namespace(config=config, trace=trace))
    arguments = capsys.readouterr().out.partition("Next: adserver ")[2].split()
    assert json.loads(command(*arguments, "--json").stdout)["revenue"] == 0.018
