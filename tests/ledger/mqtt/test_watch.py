"""`adserver watch` follows the published stream."""

import asyncio
import subprocess
import sys

from tests.support.contracts import contract
from tests.support.processes import mosquitto, write_config
from tests.support.servers import running, slot


async def test_watch_follows_the_stream(tmp_path, sqlite_store):
    with mosquitto(tmp_path) as broker:
        path = write_config(
            tmp_path / "a.toml",
            store=sqlite_store,
            mqtt={"url": broker.url},
            contracts=[contract()],
        )
        arguments = "-m", "adserver", "watch", "--config", path
        watch = await asyncio.create_subprocess_exec(
            sys.executable, *arguments, stdout=subprocess.PIPE
        )
        try:
            async with running(path) as client, asyncio.timeout(60):
                await watch.stdout.readline()  # Retained state: it has subscribed.
                decision = await client.decide(slot("top\x9b"))
                while decision["id"] not in (line := (await watch.stdout.readline()).decode()):
                    pass
        finally:
            watch.kill()
            await watch.communicate()
    assert line.endswith("top\\u009b: a at 4\n")
