"""Move everything in a SQLite store to an empty Redis."""

from collections.abc import Iterator

from msgspec.structs import replace

from adserver.core.changes import Changes
from adserver.ledger.store.base import Entry, Snapshot
from adserver.ledger.store.redis.store import RedisStore
from adserver.ledger.store.sqlite.store import SqliteStore

_CHUNK = 2000
_FAMILIES = "held/", "viewer/"


async def transfer(source: SqliteStore, target: RedisStore, now: float) -> None:
    """Copy, leaving the source in place. Loading it proves that its server has stopped."""
    await target.require_empty()  # First, because loading upgrades the source.
    snapshot = await source.load()
    await target.begin_import(source.secret)

    meters, outbox_items, kinds = await source.export(now)
    for kind in kinds:
        await target.put_documents(kind, (await source.documents(kind))[1])
    for changes in _pieces(snapshot, await source.rollups("", "~")):
        await target.commit([Entry(changes)], now)
    # SQLite finds a family by its name, and Redis has to be told the members.
    meters = [
        replace(m, family=m.key.rpartition("/")[0] + "/") if m.key.startswith(_FAMILIES) else m
        for m in meters
    ]
    waiting = list(outbox_items.items())
    for at in range(0, max(len(meters), len(waiting)), _CHUNK):
        part = slice(at, at + _CHUNK)
        await target.commit([Entry(Changes(), [], meters[part], dict(waiting[part]))], now)

    published = await source.lead_publishing() or 0
    position = 0
    copied = 0
    already_published = 0
    while batches := await source.events(position, 100):
        entries = [Entry(Changes(), batch.events) for batch in batches]
        await target.commit(entries, batches[-1].time)
        for batch in batches:
            copied += len(batch.events)
            if batch.position <= published:
                already_published = copied
        position = batches[-1].position
    await target.mark_published(already_published)
    await target.end_import()


def _pieces(snapshot: Snapshot, rollups: dict[str, dict[str, int]]) -> Iterator[Changes]:
    yield Changes(totals=snapshot.totals)
    for contract_id, (values, counts) in snapshot.bookings.items():
        for at in range(0, len(values), _CHUNK):
            runs = values[at : at + _CHUNK].tolist(), counts[at : at + _CHUNK].tolist()
            yield Changes(bookings={contract_id: dict(zip(*runs, strict=True))})
    for period, sums in rollups.items():
        yield Changes(rollups={period: sums})
