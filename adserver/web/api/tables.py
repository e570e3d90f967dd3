"""Answer with rows that come a page at a time, as JSON or as CSV. They may be very many."""

import asyncio
import csv
import io
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import msgspec

from adserver.inputs.spreadsheets import as_cell
from adserver.web.http import JSON, Response, respond

Pages: TypeAlias = AsyncIterator[list[dict[str, Any]]]

_encode = msgspec.json.Encoder().encode


async def json_table(pages: Pages, key: str = "rows", beside: Mapping[str, Any] = {}) -> Response:
    parts = [_encode({**beside, key: []}).removesuffix(b"]}")]
    async for rows in pages:
        if rows:
            parts.append(b"," * (len(parts) > 1) + _encode(rows)[1:-1])
    return respond(await _joined([*parts, b"]}"]), JSON)


async def csv_table(pages: Pages, columns: Sequence[str], name: str) -> Response:
    parts = [_lines([columns])]
    async for rows in pages:
        parts.append(_lines([as_cell(row[column]) for column in columns] for row in rows))
    response = respond(await _joined(parts), "text/csv; charset=utf-8")
    response.headers["Content-Disposition"] = f'attachment; filename="{name}.csv"'
    return response


def _lines(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


async def _joined(parts: list[bytes]) -> bytes:
    return await asyncio.to_thread(b"".join, parts)  # It lets go of the GIL for a large result.
