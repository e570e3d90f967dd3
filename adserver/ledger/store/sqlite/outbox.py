"""The `outbox` table. It runs on the machine's own clock."""

import sqlite3
import time
from collections.abc import Mapping, Sequence

from adserver.ledger.store import base
from adserver.ledger.store.sqlite import bulk
from adserver.ledger.store.sqlite.file import transaction


def add(db: sqlite3.Connection, outbox_items: Mapping[str, str]) -> None:
    """Insert new items, leased to this process from now."""
    due = time.time() + base.LEASE_SECONDS
    rows = [(name, due, text) for name, text in outbox_items.items()]
    bulk.run(db, "REPLACE INTO outbox {}", rows)


def retire(db: sqlite3.Connection, names: Sequence[str]) -> bool:
    """Delete these items and return True, or delete none and return False if one is gone."""
    rows = [(name,) for name in set(names)]
    present = bulk.run(db, "SELECT group_concat(id, char(10)) FROM outbox WHERE id IN ({})", rows)
    if len(present) < len(rows):
        return False
    bulk.run(db, "DELETE FROM outbox WHERE id IN ({})", rows)
    return True


def lease(db: sqlite3.Connection, count: int) -> dict[str, str]:
    """Lease up to `count` items that are due, and return their texts by id.

    Items that are due too far ahead, because the clock was set back, go first.
    """
    now = time.time()
    query = "SELECT id, body FROM outbox WHERE due {} ? ORDER BY due LIMIT ?"
    leased = dict(db.execute(query.format(">"), (now + base.LONGEST_WAIT_SECONDS, count)))
    leased = leased or dict(db.execute(query.format("<="), (now, count)))
    if leased:
        postpone(db, dict.fromkeys(leased, (base.LEASE_SECONDS, None)))
    return leased


def postpone(db: sqlite3.Connection, outbox_items: Mapping[str, tuple[float, str | None]]) -> None:
    """Make each item due in so many seconds, with a new text if one is given."""
    now = time.time()
    with transaction(db):
        db.executemany(
            "UPDATE outbox SET due = ?, body = coalesce(?, body) WHERE id = ?",
            [(now + wait, body, name) for name, (wait, body) in outbox_items.items()],
        )
