"""`adserver serve` as a real process."""

import asyncio
import json
import os
import re
import signal
from contextlib import suppress
from pathlib import Path

import aiohttp
import pytest

from tests.support import reference
from tests.support.in_process import contract
from tests.support.processes import ad_server, command, write_config
from tests.support.servers import Client, eventually, exchange, running, session, slot
from tests.support.subscriber import ids


@pytest.fixture
async def http():
    async with session() as client_session:
        yield client_session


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


async def test_sighup_reloads_and_sigterm_drains(tmp_path, mock_exchange, http):
    path = write_config(tmp_path / "a.toml", contracts=[contract()])
    async with ad_server(path) as server:
        client = Client(http, server.url)
        path.write_text("nonsense = 1")
        server.process.send_signal(signal.SIGHUP)
        await eventually(lambda: "nonsense: unknown key" in server.log.read_text())
        assert (await client.ad())["contract"] == "a"
        assert "no such route" in (await client.call("GET", "/nowhere")).data["error"]

        write_config(path, exchanges=[exchange(mock_exchange)])
        server.process.send_signal(signal.SIGHUP)
        await eventually(lambda: "reloaded" in server.log.read_text())
        mock_exchange.configure(latency_ms=700)
        mock_exchange.bids["top"] = 1.0
        in_flight = asyncio.gather(*(client.ad() for _ in range(10)))
        await eventually(lambda: len(mock_exchange.requests) == 10)
        server.process.terminate()
        assert [ad["source"] for ad in await in_flight] == ["exchange"] * 10
        assert await asyncio.to_thread(server.process.wait, 30) == 0
    assert len(mock_exchange.notices) == 20
    assert "Traceback" not in server.log.read_text()


def test_a_second_process_or_a_taken_port_is_refused_clearly(tmp_path):
    path = write_config(tmp_path / "a.toml")
    (tmp_path / "link.db").symlink_to("state.db")
    linked = write_config(tmp_path / "b.toml", store={"url": "sqlite:///link.db"})
    other = write_config(tmp_path / "c.toml", store={"url": "sqlite:///other.db"})
    with ad_server(path) as first:
        for arguments, cause in (
            ((linked, "--port", 0), "in use by another adserver process"),
            ((other, "--port", first.port), "cannot listen on"),
            ((other, "--workers", 2), "--workers needs redis"),
        ):
            result = command("serve", "--config", *arguments)
            assert result.returncode != 0
            assert re.search(f"^error: .*{cause}", result.stderr, re.MULTILINE)
            assert "Traceback" not in result.stderr


async def test_workers_share_a_port_and_a_dead_one_is_replaced(tmp_path, redis_store):
    def workers():
        pid = server.process.pid
        return [
            int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        ]

    path = write_config(tmp_path / "a.toml", store=redis_store, contracts=[contract(hard_cap=True)])
    async with ad_server(path, "--workers", 2) as server:
        await eventually(lambda: server.log.read_text().count("serving on") == 2)
        write_config(path, store=redis_store, contracts=[contract("draft", 99)])  # Never reloaded.
        taken = await asyncio.to_thread(command, "serve", "--config", path, "--port", server.port)
        assert "cannot listen" in taken.stderr
        os.kill(workers()[0], signal.SIGKILL)
        await eventually(lambda: server.log.read_text().count("serving on") == 3)
        async with session() as http:
            ads = await asyncio.gather(*(Client(http, server.url).ad() for _ in range(40)))
        assert [ad["source"] for ad in ads].count("contract") == 10
        children = workers()
        server.process.terminate()
        assert await asyncio.to_thread(server.process.wait, 30) == 0
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(child, 0)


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


async def test_an_overloaded_server_refuses_and_keeps_the_connection(bidder, tmp_path, http):
    async def statuses(*messages):
        for message in messages:
            writer.write(message)
            await asyncio.sleep(0.05)
        answers = await reader.read(1 << 16)
        return [int(status) for status in re.findall(rb"HTTP/1.1 (\d+)", answers)]

    body = json.dumps({"slots": [slot()]}).encode()
    head = b"POST /v1/decisions HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(body)
    settings = {"server": {"decision_target_ms": 1}, "exchanges": [bidder.exchange()]}
    bidder.delay = 4
    async with ad_server(write_config(tmp_path / "a.toml", **settings)) as server:
        client = Client(http, server.url)
        admitted = asyncio.gather(*(client.ad() for _ in range(100)))
        await eventually(lambda: len(bidder.requests) == 100)
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        assert await statuses(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n") == [200]
        assert await statuses(head + body) == [503]
        assert await statuses(head, body) == [503]
        writer.close()
        await admitted
        assert b"\nadserver_overloaded_total 2.0\n" in await client.ok("GET", "/metrics")
