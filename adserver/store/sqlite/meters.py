"""The `meters` table."""

import sqlite3

from adserver.store.meters import FAMILY_HORIZON_SECONDS, Claim

_ONE = "SELECT count FROM meters WHERE key = ? AND expires > ?"
_FAMILY = (
    "SELECT sum(count) FROM meters WHERE key > ? AND key < ? AND +expires > ? AND +expires < ?"
)
_ADD = """
INSERT INTO meters VALUES (:key, max(0, :amount), :expires) ON CONFLICT (key) DO UPDATE SET
    count = max(0, CASE WHEN expires > :now THEN count ELSE 0 END + :amount),
    expires = CASE WHEN expires > :now THEN expires ELSE :expires END
"""
_PRUNE = "DELETE FROM meters WHERE key IN (SELECT key FROM meters WHERE expires <= ? LIMIT ?)"


def read(db: sqlite3.Connection, name: str, now: float) -> int:
    if name.endswith("/"):
        after_all = name[:-1] + chr(ord("/") + 1)
        rows = db.execute(_FAMILY, (name, after_all, now, now + FAMILY_HORIZON_SECONDS)).fetchall()
    else:
        rows = db.execute(_ONE, (name, now)).fetchall()
    return rows[0][0] or 0 if rows else 0


def add(db: sqlite3.Connection, claim: Claim, now: float) -> None:
    if claim.amount:
        values = {"key": claim.key, "amount": claim.amount, "expires": claim.expires, "now": now}
        db.execute(_ADD, values)


def prune(db: sqlite3.Connection, now: float, most: int) -> int:
    return db.execute(_PRUNE, (now, most)).rowcount
