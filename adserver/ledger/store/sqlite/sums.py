"""The tables of folded sums: `bookings`, `totals` and `rollups`.

Each query gives as few rows as it can, most a single one. For every row the thread would give up
the GIL, and with a busy event loop it would wait to get it back, while commits wait for the thread.
"""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TypeVar

import numpy as np

from adserver.core.changes import Changes
from adserver.core.value_tree import Runs
from adserver.ledger.store.sqlite import bulk

T = TypeVar("T")

_JOINED = "CAST(group_concat({}, x'ff') AS BLOB)"  # UTF-8 has no such byte.
_MOST_OF_EACH = 400  # Older libraries take 999 parameters.


def add(db: sqlite3.Connection, changes: Changes) -> None:
    """Add changes to the three tables."""
    for table, key, column, rows in (
        ("bookings", "contract, value", "count", _flattened(changes.bookings)),
        ("totals", "name", "amount", list(changes.totals.items())),
        ("rollups", "period, name", "amount", _flattened(changes.rollups)),
    ):
        adding = f"DO UPDATE SET {column} = {column} + excluded.{column}"
        bulk.run(db, f"INSERT INTO {table} {{}} ON CONFLICT ({key}) {adding}", rows)


def totals(db: sqlite3.Connection, names: Iterable[str]) -> dict[str, int]:
    """The amounts of those of the named totals that exist."""
    query = (
        "SELECT group_concat(name || char(9) || amount, char(10)) FROM totals WHERE name IN ({})"
    )
    lines = bulk.run(db, query, [(name,) for name in names])
    rows = (line.split("\t") for line in lines)
    return {name: int(amount) for name, amount in rows}


def bookings(db: sqlite3.Connection) -> dict[str, Runs]:
    """Each contract's booked values in rising order, with their counts."""
    # Millions of values arrive several times sooner as texts than as tuples.
    query = "SELECT contract, group_concat(value), group_concat(count) FROM bookings GROUP BY 1"
    found = {}
    for name, *columns in db.execute(query):
        values, counts = (np.fromstring(column, np.int64, sep=",") for column in columns)
        order = values.argsort(kind="stable")
        found[name] = values[order], counts[order]
    return found


def periods(db: sqlite3.Connection, first: str, last: str) -> list[str]:
    """The periods from `first` to `last` that have roll-ups, found by skipping along the index."""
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
    """Up to `count` of a period's roll-ups: the first whose names come after `after`."""
    rows = "SELECT name, amount FROM rollups WHERE period = ? AND name > ? ORDER BY name LIMIT ?"
    return _sums(db, rows, (period, after, count))


def named(db: sqlite3.Connection, periods: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """The roll-ups of these periods with these names, by period and name with a space between."""
    found = {}
    for some_periods, some_names in product(_parts(periods), _parts(names)):
        rows = (
            "SELECT period || ' ' || name AS name, amount FROM rollups "
            f"WHERE period IN ({_placeholders(some_periods)}) "
            f"AND rollups.name IN ({_placeholders(some_names)})"
        )
        found.update(_sums(db, rows, (*some_periods, *some_names)))
    return found


def _flattened(nested: Mapping[str, Mapping[T, int]]) -> list[tuple[str, T, int]]:
    return [(outer, *item) for outer, inner in nested.items() for item in inner.items()]


def _sums(db: sqlite3.Connection, rows: str, parameters: Sequence[object]) -> dict[str, int]:
    """The names and amounts that the query `rows` selects, fetched as one row."""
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


def _placeholders(values: Sequence[str]) -> str:
    return ",".join("?" * len(values))
