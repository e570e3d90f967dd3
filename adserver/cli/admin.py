"""The commands for looking after a server: check, watch, backup and migrate."""

import asyncio
import logging
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from adserver.analysis.traces.trace_file import TraceFile
from adserver.campaigns.warnings import about_contracts, about_creatives
from adserver.cli.arguments import Commands, add_command
from adserver.config import Config, load_config
from adserver.config.loading import is_blank
from adserver.config.schema import StoreConfig
from adserver.errors import ConfigError, StoreError
from adserver.ledger.store.sqlite.file import back_up, check_library
from adserver.ledger.store.sqlite.store import SqliteStore

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    """Add `check`, `watch`, `backup` and `migrate` to the command line."""
    add_command(commands, "check", check)

    parser = add_command(commands, "watch", watch)
    parser.add_argument("--json", action="store_true", help="print each message as it came")

    parser = add_command(commands, "backup", backup)
    parser.add_argument("target", type=Path, metavar="COPY", help="a file that does not exist yet")

    parser = add_command(commands, "migrate", migrate)
    parser.add_argument("--to", required=True, metavar="URL", help="redis://HOST:PORT/DB")


def check(arguments: Namespace) -> None:
    """Check a configuration, and the files that it names."""
    config = load_config(arguments.config)
    if config.store.sqlite_path:
        check_library()
    if is_blank(arguments.config):
        log.warning("the file is empty, so a running server would refuse to reload it")

    if config.mqtt:
        from adserver.ledger.mqtt.connection import tls_context

        tls_context(config.mqtt)
    if config.adaptive.forecast:
        for _ in TraceFile(config.adaptive.forecast, config):  # Reading it checks every row.
            pass

    for contract in config.contracts:
        if not contract.creatives:
            log.warning("contract %r has no creative, so it cannot be served", contract.id)
        if contract.status == "active" and contract.flight[1] <= time.time():
            log.warning("contract %r has ended", contract.id)
    if config.detect:
        config.new_detector()
        if config.detect.country_header and not config.server.trusted_proxies:
            log.warning("detect.country_header counts only from server.trusted_proxies")
    warnings = about_contracts(config.contracts, time.time(), ignore_case=config.ignore_case)
    for warning in (*warnings, *about_creatives("house", config.house)):
        log.warning("%s", warning)

    counts = f"contracts: {len(config.contracts)}, exchanges: {len(config.exchanges)}"
    print(f"{arguments.config}: ok ({counts})")


def watch(arguments: Namespace) -> None:
    """Follow the MQTT stream in the terminal."""
    from adserver.ledger.mqtt.watch import watch as follow

    mqtt = load_config(arguments.config).mqtt
    if mqtt is None:
        raise ConfigError(f"{arguments.config}: mqtt: there is no such section to watch")
    asyncio.run(follow(mqtt, partial(print, flush=True), raw=arguments.json))


def backup(arguments: Namespace) -> None:
    """Copy a SQLite store, while its server runs or not."""
    _, path = _with_sqlite(arguments.config)
    back_up(path, arguments.target)
    print(f"{path} copied to {arguments.target}")


def migrate(arguments: Namespace) -> None:
    """Copy a stopped server's SQLite store into an empty Redis."""
    config, _ = _with_sqlite(arguments.config)
    try:
        target = replace(config.store, url=arguments.to)
    except ValueError:
        target = None
    if target is None or target.sqlite_path:
        raise ConfigError("--to: must be redis://HOST:PORT/DB")
    print(asyncio.run(_migrate(config, target)))


async def _migrate(config: Config, to: StoreConfig) -> str:
    from adserver.ledger.store.redis.store import RedisStore
    from adserver.ledger.store.transfer import transfer

    source = SqliteStore(config.store, config.currency)
    target = RedisStore(to, config.currency)
    try:
        await transfer(source, target, time.time())
    finally:
        await source.close()
        await target.close()
    return f"{source.name} copied to {target.name}. Set store.url to it, and start the server."


def _with_sqlite(config_path: Path) -> tuple[Config, Path]:
    """A configuration, and the path of the existing SQLite store that it has to name."""
    config = load_config(config_path)
    if not config.store.sqlite_path:
        raise ConfigError(f"{config_path}: store.url: this command reads a SQLite store")
    if not Path(config.store.sqlite_path).exists():
        raise StoreError(f"{config.store.sqlite_path} does not exist")
    return config, Path(config.store.sqlite_path)
