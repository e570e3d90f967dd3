"""The tables into which the journal's changes are folded."""

import sqlite3
from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from adserver.core.changes import Changes
from adserver.core.value_tree import Runs
from adserver.store.sqlite import bulk

T = TypeVar("T")


def add(db: sqlite3.Connection, changes: Changes) -> None:
    for table, key, column, rows in (
        ("bookings", "contract, value", "count", _flattened(changes.bookings)),
        ("totals", "name", "amount", list(changes.totals.items())),
        ("rollups", "period, name", "amount", _flattened(changes.rollups)),
    ):
        adding = f"DO UPDATE SET {column} = {column} + excluded.{column}"
        bulk.run(db, f"INSERT INTO {table} {{}} ON CONFLICT ({key}) {adding}", rows)


def totals(db: sqlite3.Connection, names: Iterable[str]) -> dict[str, int]:
    query = (
        "SELECT group_concat(name || char(9) || amount, char(10)) FROM totals WHERE name IN ({})"
    )
    rows = (line.split("\t") for line in bulk.run(db, query, list(zip(names))))
    return {name: int(amount) for name, amount in rows}


def bookings(db: sqlite3.Connection) -> dict[str, Runs]:
    # Millions of values arrive several times sooner as texts than as tuples.
    query = "SELECT contract, group_concat(value), group_concat(count) FROM bookings GROUP BY 1"
    found = {}
    for name, *columns in db.execute(query):
        values, counts = (np.fromstring(column, np.int64, sep=",") for column in columns)
        order = values.argsort(kind="stable")
        found[name] = values[order], counts[order]
    return found


def _flattened(nested: Mapping[str, Mapping[T, int]]) -> list[tuple[str, T, int]]:
    return [(outer, *item) for outer, inner in nested.items() for item in inner.items()]
