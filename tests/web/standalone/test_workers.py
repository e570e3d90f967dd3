"""Several worker processes on one port."""

import asyncio
import os
import signal
from pathlib import Path

import pytest

from tests.support.contracts import contract
from tests.support.processes import ad_server, command, write_config
from tests.support.servers import Client, eventually, session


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
