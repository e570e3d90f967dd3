"""Read a store from outside, while its server runs or not. Nothing is created or changed."""

import sqlite3
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from adserver.config.schema import StoreConfig
from adserver.core.changes import Changes
from adserver.errors import StoreError
from adserver.ledger.store.base import FORMAT_VERSION
from adserver.ledger.store.sqlite import documents


class StoreContents(Struct):
    """What a command reads of a store: some kinds of documents, and all totals."""

    documents: dict[str, dict[str, bytes]]  # By kind and id.
    totals: dict[str, int]


async def read_only(config: StoreConfig, kinds: Sequence[str]) -> StoreContents:
    """Read the totals and these kinds of documents. A store that does not exist is empty.

    With SQLite it blocks, so it is only for commands.
    """
    if not config.sqlite_path:
        return await _in_redis(config, kinds)

    path = Path(config.sqlite_path)
    try:
        return _in_sqlite(path, kinds)
    except sqlite3.Error as error:
        raise StoreError(f"{path}: {error}") from None


def _in_sqlite(path: Path, kinds: Sequence[str]) -> StoreContents:
    if not path.exists():
        return StoreContents({kind: {} for kind in kinds}, {})

    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA query_only = ON")
        db.execute("BEGIN")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        _check_format(str(path), version)

        totals = Counter({name: int(amount) for name, amount in db.execute("SELECT * FROM totals")})
        folded = "SELECT value FROM meta WHERE name = 'folded'"
        for (changes,) in db.execute(f"SELECT changes FROM journal WHERE position > ({folded})"):
            totals.update(msgspec.msgpack.decode(changes, type=Changes).totals)
        return StoreContents({kind: documents.of_kind(db, kind) for kind in kinds}, totals)


async def _in_redis(config: StoreConfig, kinds: Sequence[str]) -> StoreContents:
    from adserver.ledger.store.redis.client import RedisClient
    from adserver.ledger.store.redis.snapshot import amount_of

    client = RedisClient(config)

    async def fields(name: str) -> dict[str, Any]:
        found = await client.call(lambda redis: redis.hgetall(client.prefix + name))
        return {key.decode(): value for key, value in found.items()}

    try:
        meta = await fields("meta")
        _check_format(client.name, int(meta.get("version", FORMAT_VERSION)))

        raw_totals = await fields("totals")
        totals = {name: amount_of(raw) for name, raw in raw_totals.items()}
        return StoreContents({kind: await fields(f"documents:{kind}") for kind in kinds}, totals)
    finally:
        await client.redis.aclose()


def _check_format(name: str, version: int) -> None:
    if version != FORMAT_VERSION:
        step = "upgrade adserver" if version > FORMAT_VERSION else "start the server to upgrade it"
        raise StoreError(f"{name} has format {version}; {step}")
