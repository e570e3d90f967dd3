"""JSON and CSV responses from rows that come a page at a time, since they may be very many."""

import asyncio
import csv
import io
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import msgspec

from adserver.inputs.spreadsheets import escape_formula
from adserver.web.http import JSON, Response, respond

Pages: TypeAlias = AsyncIterator[list[dict[str, Any]]]

_encode = msgspec.json.Encoder().encode


async def json_table(pages: Pages, key: str = "rows", beside: Mapping[str, Any] = {}) -> Response:
    """A JSON object with the fields of `beside`, and all the rows as a list under `key`."""
    opening = _encode({**beside, key: []}).removesuffix(b"]}")
    parts = [opening]
    separator = b""
    async for rows in pages:
        if rows:
            parts.append(separator + _encode(rows)[1:-1])  # Without the list's brackets.
            separator = b","
    return respond(await _joined([*parts, b"]}"]), JSON)


async def csv_table(pages: Pages, columns: Sequence[str], name: str) -> Response:
    """A CSV download of the rows, under a line of headings, as the file `name`.csv."""
    parts = [_csv_lines([columns])]
    async for rows in pages:
        parts.append(
            _csv_lines([escape_formula(row[column]) for column in columns] for row in rows)
        )

    response = respond(await _joined(parts), "text/csv; charset=utf-8")
    response.headers["Content-Disposition"] = f'attachment; filename="{name}.csv"'
    return response


def _csv_lines(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


async def _joined(parts: list[bytes]) -> bytes:
    return await asyncio.to_thread(b"".join, parts)  # It lets go of the GIL for a large result.
