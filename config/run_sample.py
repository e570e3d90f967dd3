"""What `make run` does: start both servers on the sample, send some traffic, and serve on."""

import asyncio
import os
import random
import secrets
import shlex
import signal
import socket
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import aiohttp

from adserver import ConfigError, load_config
from exchange_mock.settings import load_settings

SERVER_FILE = Path(__file__).with_name("adserver.toml")
MOCK_FILE = Path(__file__).with_name("exchange-mock.toml")
PAGE_VIEWS = 200
SLOTS = [{"id": "top", "sizes": ["728x90"]}, {"id": "side", "sizes": ["300x250"]}]


async def stop(process: asyncio.subprocess.Process) -> None:
    """Ask a server to stop, unless it has already, and wait until it has."""
    with suppress(ProcessLookupError):
        process.terminate()
    await process.wait()


async def start(
    stack: AsyncExitStack, http: aiohttp.ClientSession, port: int, *arguments: str | Path
) -> asyncio.subprocess.Process:
    """Run `python -m` with these arguments, and return once the server answers on `port`.

    Closing `stack` stops it. The last argument is its configuration file.
    """
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        raise ConfigError(f"port {port} is taken; free it, or change {arguments[-1]}") from None

    # In a session of its own, so that Ctrl-C reaches only us and we stop the two in order.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", *arguments, start_new_session=True
    )
    stack.push_async_callback(stop, process)

    while process.returncode is None:
        with suppress(aiohttp.ClientError):
            async with http.get(f"http://127.0.0.1:{port}/healthz") as response:
                if response.ok:
                    return process
        await asyncio.sleep(0.1)
    raise ConfigError(f"{arguments[0]} did not start")


async def send_traffic(http: aiohttp.ClientSession, url: str) -> None:
    """Ask for the ads of PAGE_VIEWS page views, with labels drawn from a fixed seed."""
    visitors = random.Random(1)
    for _ in range(PAGE_VIEWS):
        targeting = {
            "region": visitors.choice(["north", "east", "south"]),
            "section": visitors.choice(["travel", "news"]),
        }
        page = {"slots": SLOTS, "targeting": targeting}
        async with http.post(f"{url}/v1/decisions", json=page, raise_for_status=True) as response:
            await response.read()


async def run(token: str, port: int, mock_port: int) -> None:
    """Start both servers, send the traffic, print the revenue, and serve until a signal comes."""
    task = asyncio.current_task()
    assert task
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)

    url = f"http://127.0.0.1:{port}"
    authorization = f"Bearer {token}"
    async with AsyncExitStack() as stack:
        async with aiohttp.ClientSession(headers={"Authorization": authorization}) as http:
            await start(stack, http, mock_port, "exchange_mock", "--config", MOCK_FILE)
            server = await start(stack, http, port, "adserver", "serve", "--config", SERVER_FILE)
            await send_traffic(http, url)
            async with http.get(f"{url}/v1/report") as response:
                report = await response.json()

        revenue = report["revenue"]
        sold = report["exchange"]["revenue"]
        print(
            f"\nSent {PAGE_VIEWS} sample page views. Revenue so far: {revenue:.4f} "
            f"{report['currency']}, {sold:.4f} of it from the exchange.\n\n"
            f"  curl -H {shlex.quote(f'Authorization: {authorization}')} {url}/v1/report\n\n"
            f"Sample page  {url}/sample\n"
            f"Dashboard    {url}/dashboard (token: {token})\n\n"
            "Ctrl-C stops both servers.",
            flush=True,
        )
        await server.wait()


if __name__ == "__main__":
    os.environ["ADSERVER_TOKEN"] = os.environ.get("ADSERVER_TOKEN") or secrets.token_hex(16)
    try:
        server_port = load_config(SERVER_FILE).server.port
        exchange_port = load_settings(MOCK_FILE).port
        with suppress(asyncio.CancelledError):
            asyncio.run(run(os.environ["ADSERVER_TOKEN"], server_port, exchange_port))
    except (ConfigError, ValueError) as error:
        sys.exit(f"error: {error}")
