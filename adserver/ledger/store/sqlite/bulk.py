"""Many rows in one statement.

Each step of a statement gives up the interpreter's lock, and on a busy node waits to get it back.
So `executemany`, and a query with many rows, cost far more than SQLite's own work does.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from itertools import chain

_MOST_VARIABLES = 900  # SQLite before 3.32 takes 999.


def run(
    db: sqlite3.Connection, sql: str, rows: Sequence[Sequence[object]], *more: object
) -> list[str]:
    """Run a statement on many rows, in as few steps as SQLite allows.

    `{}` in the statement stands for `VALUES` and the rows. `more` are its later parameters.
    A query has to give one text, such as a `group_concat`, whose lines are returned.
    """
    lines: list[str] = []
    for part in _parts(rows):
        row = f"({','.join('?' * len(part[0]))})"
        statement = sql.format("VALUES " + ",".join([row] * len(part)))
        found = db.execute(statement, (*chain.from_iterable(part), *more)).fetchall()
        if found and found[0][0]:
            lines += found[0][0].split("\n")
    return lines


def _parts(rows: Sequence[Sequence[object]]) -> Iterator[Sequence[Sequence[object]]]:
    """The rows in parts of few sizes, since each size is a statement to prepare and to keep."""
    done = 0
    most = min(256, _MOST_VARIABLES // len(rows[0])) if rows else 0
    while done < len(rows):
        left = len(rows) - done
        size = min(most, left if left < 48 else left // 16 * 16)
        yield rows[done : done + size]
        done += size
