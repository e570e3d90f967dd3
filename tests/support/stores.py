"""Open a store without a server, and make entries to commit to it."""

from contextlib import asynccontextmanager

from adserver.config.schema import StoreConfig
from adserver.core.changes import Changes
from adserver.ledger.store import store_for
from adserver.ledger.store.base import Entry


@asynccontextmanager
async def opened(section, currency="USD"):
    store = store_for(StoreConfig(**section), currency)
    try:
        store.snapshot = await store.load()
        yield store
    finally:
        await store.close()


def booking(value=5, claims=()):
    changes = Changes({"é a": {value: 1}}, {"n": 1}, {"day/1": {"n": 1}})
    return Entry(changes, [b'{"value":%d}' % value], claims)


def runs(snapshot):
    return dict(zip(*(column.tolist() for column in snapshot.bookings["é a"]), strict=True))
