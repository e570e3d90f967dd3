"""Read a consistent snapshot from Redis without making other nodes wait.

The sums are scanned in small pages, each with the log position at which it was read. The log then
brings every field from its own position up to a common one.
"""

import asyncio
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np
from redis.asyncio import Redis

from adserver.core.changes import Changes
from adserver.core.value_tree import Runs
from adserver.errors import StoreError
from adserver.ledger.store.base import Snapshot

_PAGE = 2000
_CHANGES = msgspec.json.Decoder(Changes)


def amount_of(raw: bytes) -> int:
    """A stored sum as an integer. One that outgrew 64 bits is stored in floating point."""
    return int(raw) if raw.isdigit() else int(Decimal(raw.decode()))


def booking_fields(changes: Changes) -> dict[str, int]:
    """The counts to add to the `bookings` hash, whose fields are named `contract/value`."""
    return {
        f"{contract_id}/{value}": count
        for contract_id, counts in changes.bookings.items()
        for value, count in counts.items()
    }


def logged_changes(payload: bytes) -> list[Changes]:
    """The changes in the log's text, which has a line of JSON for each stored `Entry`."""
    return _CHANGES.decode_lines(payload)


async def read_snapshot(redis: Redis, prefix: str) -> tuple[Snapshot, int, bytes]:
    """The snapshot, with the position and the stamp of the last log entry that it includes."""
    position = await _position(redis, prefix)
    bookings = await _scan(redis, prefix, "bookings")
    totals = await _scan(redis, prefix, "totals")
    last = await _position(redis, prefix)

    stamp = b""
    following = position
    while following <= last:
        entries: Any = await redis.xrange(prefix + "log", following, last, count=200)
        if not entries or entries[0][0] != b"%d-0" % following:
            raise StoreError("the log moved on while the snapshot was read")
        for _, fields in entries:
            if following > position:
                for changes in logged_changes(fields[b"changes"]):
                    _catch_up(bookings, booking_fields(changes), following)
                    _catch_up(totals, changes.totals, following)
            stamp = fields[b"stamp"]
            following += 1

    runs = await asyncio.to_thread(_runs, bookings)
    amounts = {name: amount for name, (amount, _) in totals.items()}
    return Snapshot(runs, amounts), last, stamp


async def _position(redis: Redis, prefix: str) -> int:
    position = await redis.hget(prefix + "meta", "position")
    if position is None:
        raise StoreError("the data vanished while the snapshot was read")
    return int(position)


async def _scan(redis: Redis, prefix: str, name: str) -> dict[str, tuple[int, int]]:
    """Field → its amount, and the position at which it had that amount."""
    found: dict[str, tuple[int, int]] = {}
    cursor = 0
    while True:
        async with redis.pipeline(transaction=True) as pipeline:
            pipeline.hscan(prefix + name, cursor, count=_PAGE)
            pipeline.hget(prefix + "meta", "position")
            (cursor, page), raw_position = await pipeline.execute()
        position = int(raw_position or 0)
        found.update((field.decode(), (amount_of(raw), position)) for field, raw in page.items())
        if not cursor:
            return found


def _catch_up(found: dict[str, tuple[int, int]], amounts: dict[str, int], position: int) -> None:
    """Add the amounts of the log entry at `position` to the fields that were read before it."""
    for field, amount in amounts.items():
        so_far, read_at = found.get(field, (0, 0))
        if position > read_at:
            found[field] = so_far + amount, read_at


def _runs(bookings: dict[str, tuple[int, int]]) -> dict[str, Runs]:
    """Each contract's booked values in rising order, with their counts."""
    by_contract: dict[str, list[int]] = {}
    for field, (count, _) in bookings.items():
        contract_id, value = field.rsplit("/", 1)
        by_contract.setdefault(contract_id, []).extend((int(value), count))

    runs = {}
    for contract_id, pairs in by_contract.items():
        values, counts = np.array(pairs, np.int64).reshape(-1, 2).T
        order = values.argsort()
        runs[contract_id] = values[order], counts[order]
    return runs
