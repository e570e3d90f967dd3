"""Read the folded sums of periods.

Each query gives a single row. For every row the thread would give up the GIL, and with a busy
event loop it would wait to get it back, while commits wait for the thread.
"""

import sqlite3
from collections.abc import Sequence
from itertools import product

_JOINED = "CAST(group_concat({}, x'ff') AS BLOB)"  # UTF-8 has no such byte.
_MOST_OF_EACH = 400  # Older libraries take 999 parameters.


def periods(db: sqlite3.Connection, first: str, last: str) -> list[str]:
    query = f"""
        WITH RECURSIVE found (period) AS (
            SELECT min(period) FROM rollups WHERE period >= :first
            UNION ALL
            SELECT (SELECT min(period) FROM rollups WHERE period > found.period)
            FROM found WHERE period < :last
        )
        SELECT {_JOINED.format("period")} FROM found WHERE period <= :last"""
    ((joined,),) = db.execute(query, {"first": first, "last": last}).fetchall()
    return _texts(joined)


def page(db: sqlite3.Connection, period: str, after: str, count: int) -> dict[str, int]:
    rows = "SELECT name, amount FROM rollups WHERE period = ? AND name > ? ORDER BY name LIMIT ?"
    return _sums(db, rows, (period, after, count))


def named(db: sqlite3.Connection, periods: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """By period and name, with a space between."""
    found = {}
    for some_periods, some_names in product(_parts(periods), _parts(names)):
        rows = (
            "SELECT period || ' ' || name AS name, amount FROM rollups "
            f"WHERE period IN ({_marks(some_periods)}) AND rollups.name IN ({_marks(some_names)})"
        )
        found.update(_sums(db, rows, (*some_periods, *some_names)))
    return found


def _sums(db: sqlite3.Connection, rows: str, parameters: Sequence[object]) -> dict[str, int]:
    query = f"SELECT {_JOINED.format('name')}, group_concat(amount) FROM ({rows})"
    ((names, joined),) = db.execute(query, parameters).fetchall()
    if joined is None:
        return {}
    # A sum that outgrows 64 bits carries on in floating point.
    amounts = map(_amount if "." in joined else int, joined.split(","))
    return dict(zip(_texts(names), amounts, strict=True))


def _amount(text: str) -> int:
    return int(float(text)) if "." in text else int(text)


def _texts(joined: bytes | None) -> list[str]:
    return [text.decode() for text in joined.split(b"\xff")] if joined else []


def _parts(texts: Sequence[str]) -> list[Sequence[str]]:
    return [texts[at : at + _MOST_OF_EACH] for at in range(0, len(texts), _MOST_OF_EACH)]


def _marks(values: Sequence[str]) -> str:
    return ",".join("?" * len(values))
