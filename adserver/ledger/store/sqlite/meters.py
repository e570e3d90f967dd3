"""The `meters` table. No key holds a tab or a line break."""

import sqlite3
from collections.abc import Iterable, Sequence

from adserver.core.claims import FAMILY_HORIZON_SECONDS, Claim
from adserver.ledger.store.sqlite import bulk

_LISTED = "SELECT group_concat(key || char(9) || count || char(9) || expires, char(10))"
_BY_KEY = _LISTED + " FROM ({}) CROSS JOIN meters ON key = column1"
# A family's name ends in "/", and the next character is "0".
_IN_FAMILY = "key > column1 AND key < rtrim(column1, '/') || '0'"
_BY_FAMILY = _LISTED + " FROM ({}) CROSS JOIN meters ON " + _IN_FAMILY
_MEMBERS = f"""
SELECT group_concat(column1 || (
    SELECT group_concat(char(9) || substr(key, length(column1) + 1) || char(9) || count, '')
    FROM meters WHERE {_IN_FAMILY} AND +expires > column2 AND count >= column3
), char(10)) FROM ({{}})"""
_PRUNE = "DELETE FROM meters WHERE key IN (SELECT key FROM meters WHERE expires <= ? LIMIT ?)"


class Meters:
    """Some meters and families, read at once, changed in memory, and written back at once."""

    def __init__(self, db: sqlite3.Connection, names: Iterable[str], now: float) -> None:
        self._db = db
        self._now = now

        wanted = set(names)
        keys = [(name,) for name in wanted if not name.endswith("/")]
        families = [(name,) for name in wanted if name.endswith("/")]
        lines = bulk.run(db, _BY_KEY, keys) + bulk.run(db, _BY_FAMILY, families)
        self._known = _parsed(lines)  # By key: the count, and when it expires.
        self._changed: set[str] = set()

    def read(self, name: str) -> int:
        """A meter's count, or the sum of a family if the name ends in "/"."""
        if not name.endswith("/"):
            count, expires = self._known.get(name, (0, 0))
            return count if expires > self._now else 0
        return sum(
            count
            for key, (count, expires) in self._known.items()
            if key.startswith(name) and 0 < expires - self._now < FAMILY_HORIZON_SECONDS
        )

    def add(self, claim: Claim) -> None:
        """Add a claim's amount to its meter, in memory. The limit is not checked here."""
        if claim.amount:
            count, expires = self._known.get(claim.key, (0, 0))
            if expires <= self._now:
                count = 0
                expires = claim.expires
            self._known[claim.key] = max(0, count + claim.amount), expires
            self._changed.add(claim.key)

    def write(self) -> None:
        """Write the meters that have changed to the table."""
        rows = [(key, *self._known[key]) for key in self._changed]
        bulk.run(self._db, "REPLACE INTO meters {}", rows)


def members(
    db: sqlite3.Connection, wanted: Sequence[tuple[str, float, int]]
) -> dict[str, dict[str, int]]:
    """The live meters of several families, by family and then by the rest of their names.

    Each of `wanted` is a family, the time, and the least count that a member must have.
    """
    # Where several ask about one family, the answer for the earliest does for all.
    once = {family: (family, now, least) for family, now, least in sorted(wanted, reverse=True)}
    families: dict[str, dict[str, int]] = {family: {} for family in once}
    for line in bulk.run(db, _MEMBERS, list(once.values())):
        family, *cells = line.split("\t")
        families[family] = dict(zip(cells[::2], map(int, cells[1::2]), strict=True))
    return families


def prune(db: sqlite3.Connection, now: float, most: int) -> int:
    """Delete up to `most` expired meters, and return how many were deleted."""
    return db.execute(_PRUNE, (now, most)).rowcount


def _parsed(lines: list[str]) -> dict[str, tuple[int, int]]:
    rows = (line.split("\t") for line in lines)
    return {key: (int(count), int(expires)) for key, count, expires in rows}
