"""`adserver serve` as a real process."""

import asyncio
import re
import signal

from tests.support.contracts import contract
from tests.support.processes import ad_server, command, write_config
from tests.support.servers import Client, eventually, exchange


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
