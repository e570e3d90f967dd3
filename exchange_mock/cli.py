"""The `exchange-mock` command."""

import argparse
import asyncio
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from exchange_mock.server import MockExchange
from exchange_mock.settings import Settings, load_settings


def main(argv: Sequence[str] | None = None) -> int:
    """Serve a mock exchange until SIGINT or SIGTERM, and return the exit status."""
    parser = argparse.ArgumentParser(prog="exchange-mock", description="A mock OpenRTB exchange.")
    parser.add_argument("--config", type=Path, metavar="FILE", help="TOML file")
    parser.add_argument("--port", type=int, metavar="N", help="overrides the file; by default 8081")
    arguments = parser.parse_args(argv)

    try:
        settings = load_settings(arguments.config) if arguments.config else Settings()
        port = settings.port if arguments.port is None else arguments.port
        asyncio.run(_serve(MockExchange(settings, port=port)))
    except (ValueError, OSError, OverflowError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


async def _serve(exchange: MockExchange) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with exchange:
        print(f"mock exchange on {exchange.url}", flush=True)
        await stop.wait()
