"""The `outbox` table. It runs on the machine's own clock."""

import sqlite3
import time
from collections.abc import Mapping, Sequence

from adserver.ledger.store import base
from adserver.ledger.store.sqlite import bulk
from adserver.ledger.store.sqlite.file import transaction


def post(db: sqlite3.Connection, outbox_items: Mapping[str, str]) -> None:
    due = time.time() + base.LEASE_SECONDS
    bulk.run(
        db, "REPLACE INTO outbox {}", [(name, due, text) for name, text in outbox_items.items()]
    )


def retire(db: sqlite3.Connection, names: Sequence[str]) -> bool:
    """All of them, or none if one is gone."""
    rows = list(zip(set(names)))
    query = "SELECT group_concat(id, char(10)) FROM outbox"
    if len(bulk.run(db, query + " WHERE id IN ({})", rows)) < len(rows):
        return False
    bulk.run(db, "DELETE FROM outbox WHERE id IN ({})", rows)
    return True


def take(db: sqlite3.Connection, count: int) -> dict[str, str]:
    now = time.time()
    query = "SELECT id, body FROM outbox WHERE due {} ? ORDER BY due LIMIT ?"
    taken = dict(db.execute(query.format(">"), (now + base.LONGEST_WAIT_SECONDS, count)))
    taken = taken or dict(db.execute(query.format("<="), (now, count)))
    if taken:
        put_off(db, dict.fromkeys(taken, (base.LEASE_SECONDS, None)))
    return taken


def put_off(db: sqlite3.Connection, outbox_items: Mapping[str, tuple[float, str | None]]) -> None:
    now = time.time()
    with transaction(db):
        db.executemany(
            "UPDATE outbox SET due = ?, body = coalesce(?, body) WHERE id = ?",
            [(now + wait, body, name) for name, (wait, body) in outbox_items.items()],
        )
