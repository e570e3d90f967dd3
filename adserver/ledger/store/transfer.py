"""Copy everything in a SQLite store to an empty Redis, for `adserver migrate`."""

from collections.abc import Iterator

from msgspec.structs import replace

from adserver.core.changes import Changes
from adserver.core.claims import Claim
from adserver.ledger.store.base import Entry, Snapshot
from adserver.ledger.store.redis.store import RedisStore
from adserver.ledger.store.sqlite.store import SqliteStore

_CHUNK = 2000
_FAMILIES = "held/", "viewer/"


async def transfer(source: SqliteStore, target: RedisStore, now: float) -> None:
    """Copy the documents, sums, meters, outbox and events, and leave the source in place.

    Loading the source takes its lock, which proves that its server has stopped.
    """
    await target.require_empty()  # First, because loading upgrades the source.
    snapshot = await source.load()
    await target.begin_import(source.secret)

    meters, outbox_items, kinds = await source.export(now)
    for kind in kinds:
        _, documents = await source.documents(kind)
        await target.put_documents(kind, documents)

    rollups = await source.rollups("", "~")  # All periods.
    for changes in _pieces(snapshot, rollups):
        await target.commit([Entry(changes)], now)

    meters = [_with_family(claim) for claim in meters]
    waiting = list(outbox_items.items())
    for at in range(0, max(len(meters), len(waiting)), _CHUNK):
        part = slice(at, at + _CHUNK)
        entry = Entry(Changes(), claims=meters[part], outbox_items=dict(waiting[part]))
        await target.commit([entry], now)

    await _copy_events(source, target)
    await target.end_import()


def _with_family(claim: Claim) -> Claim:
    """The claim with its family named: SQLite finds members by name, but Redis has to be told."""
    if not claim.key.startswith(_FAMILIES):
        return claim
    return replace(claim, family=claim.key.rpartition("/")[0] + "/")


async def _copy_events(source: SqliteStore, target: RedisStore) -> None:
    """Copy the events, which the target numbers from 1 again, and how far they are published."""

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


def _pieces(snapshot: Snapshot, rollups: dict[str, dict[str, int]]) -> Iterator[Changes]:
    """All stored sums, as changes that are small enough for one commit each."""
    yield Changes(totals=snapshot.totals)
    for contract_id, (values, counts) in snapshot.bookings.items():
        for at in range(0, len(values), _CHUNK):
            part = slice(at, at + _CHUNK)
            by_value = dict(zip(values[part].tolist(), counts[part].tolist(), strict=True))
            yield Changes(bookings={contract_id: by_value})
    for period, sums in rollups.items():
        yield Changes(rollups={period: sums})
