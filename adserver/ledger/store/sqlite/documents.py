"""The `documents` table, and the version of each kind."""

import sqlite3
from collections.abc import Mapping

from adserver.ledger.store.sqlite import bulk
from adserver.ledger.store.sqlite.file import transaction

# Many in one row, for the reason given in `bulk`.
_SOME = """
SELECT max(id), group_concat(hex(id) || ' ' || hex(body)) FROM (
    SELECT id, body FROM documents WHERE kind = ? AND id > ? ORDER BY id LIMIT 100
)"""


def of_kind(db: sqlite3.Connection, kind: str) -> dict[str, bytes]:
    """The bodies of all documents of one kind, by id."""
    found: dict[str, bytes] = {}
    last = ""
    while True:
        ((last, listed),) = db.execute(_SOME, (kind, last)).fetchall()
        if last is None:
            return found
        for document in listed.split(","):
            name, body = map(bytes.fromhex, document.split(" "))
            found[name.decode()] = body


def put(db: sqlite3.Connection, kind: str, by_id: Mapping[str, bytes | None], version: int) -> None:
    """Write documents, remove those whose body is None, and set their kind's version."""
    kept = [(kind, name, body) for name, body in by_id.items() if body is not None]
    removed = [(name,) for name, body in by_id.items() if body is None]
    with transaction(db):
        bulk.run(db, "REPLACE INTO documents {}", kept)
        bulk.run(db, "DELETE FROM documents WHERE id IN ({}) AND kind = ?", removed, kind)
        db.execute("REPLACE INTO versions VALUES (?, ?)", (kind, version))
