"""The `Store` interface on Redis. `commit.lua` is the only writer of the books."""

import logging
import secrets
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from operator import methodcaller
from typing import Any

import msgspec
from redis import exceptions

from adserver.config.schema import StoreConfig
from adserver.core.claims import FAMILY_HORIZON_SECONDS
from adserver.errors import StoreError
from adserver.ledger.store import base
from adserver.ledger.store.base import (
    FORMAT_VERSION,
    CommitOutcomes,
    Entry,
    EventBatch,
    Receipt,
    Snapshot,
    Store,
)
from adserver.ledger.store.redis import scripts
from adserver.ledger.store.redis.client import RedisClient
from adserver.ledger.store.redis.snapshot import (
    amount_of,
    booking_fields,
    logged_changes,
    read_snapshot,
)
from adserver.ledger.store.redis.upgrade import upgrade

log = logging.getLogger(__name__)

PUBLISHING_LEASE_SECONDS = 5

_BATCHES_PER_PRUNE = 50
_NOT_EMPTY = "already holds books; choose an empty database"


class RedisStore(Store):
    """A store in Redis, which any number of nodes share.

    Each commit also goes to a log, which the other nodes follow. Each `load` begins a session whose
    commits are numbered, so one that is sent again after a lost reply is stored once.
    """

    shared = True

    def __init__(self, config: StoreConfig, currency: str) -> None:
        client = RedisClient(config)
        super().__init__(config, currency, client.name)
        self._client = client
        self._prefix = client.prefix
        self._meta = client.prefix + "meta"
        self._node = secrets.token_hex(8)
        self._session: str | None = None
        self._importing = False

    async def identify(self) -> None:
        """Create the store the first time, and afterwards check that it is still the same."""
        if self.secret and not await self._client.call(lambda r: r.exists(self._meta)):
            raise self.data_lost()

        new_secret = secrets.token_bytes(32)
        version, currency, secret, importing, upgrading = await self._create(new_secret)
        self.check_identity(int(version), currency.decode(), secret)
        if importing and not self._importing:
            raise StoreError(f"{self.name} holds an unfinished import; run adserver migrate again")

        if int(version) < FORMAT_VERSION or upgrading:
            if self._session:
                raise self.data_lost("its latest bookings")
            await upgrade(self._client)
            log.info("%s was upgraded to format %d", self.name, FORMAT_VERSION)

    async def load(self) -> Snapshot:
        await self.identify()
        last_outcomes = await self._close_session() if self._session else None
        try:
            snapshot, position, stamp = await read_snapshot(self._client.redis, self._prefix)
        except exceptions.RedisError as error:
            raise StoreError(f"{self.name}: {error}") from error
        if not self._session:
            await self._check_persistence()

        self._session = secrets.token_hex(8)
        self._sequence = 0
        self._position = position
        self._stamp = stamp
        snapshot.last_outcomes = last_outcomes
        return snapshot

    async def close(self) -> None:
        await self._client.redis.aclose()

    async def commit(self, entries: Sequence[Entry], now: float) -> Receipt:
        self._sequence += 1
        following = self._session, self._sequence, self._position, self._stamp
        payload = msgspec.msgpack.encode([_for_script(entry) for entry in entries])
        arguments = now, FAMILY_HORIZON_SECONDS, FORMAT_VERSION, *following, base.LEASE_SECONDS
        reply = await self._client.run(scripts.COMMIT, *arguments, payload)

        refused, foreign, position, stamp, last, versions = reply
        self._position = position
        self._stamp = stamp
        kinds = zip(versions[::2], versions[1::2], strict=True)
        return Receipt(
            _outcomes(refused),
            {kind.decode(): int(version) for kind, version in kinds},
            logged_changes(b"".join(foreign)),
            caught_up=self._position == int(last),
        )

    async def meters(self, names: Sequence[str], now: float) -> list[int]:
        readings: list[int] = await self._client.run(
            scripts.READ_METERS, now, FAMILY_HORIZON_SECONDS, *names
        )
        return readings

    async def members(self, family: str, now: float, at_least: int = 1) -> dict[str, int]:
        arguments = now, FAMILY_HORIZON_SECONDS, family, at_least
        found = await self._client.run(scripts.READ_MEMBERS, *arguments)
        return {key.decode().removeprefix(family): count for key, count in found}

    async def periods(self, first: str, last: str) -> list[str]:
        span = self._prefix + "periods", f"[{first}", f"[{last}"
        names = await self._client.call(lambda r: r.zrangebylex(*span))
        return [name.decode() for name in names]

    async def pages(self, period: str) -> AsyncIterator[dict[str, int]]:
        key = f"{self._prefix}rollup:{period}"
        cursor = None
        while cursor != 0:
            scan = methodcaller("hscan", key, cursor or 0, count=base.SUMS_AT_ONCE)
            cursor, page = await self._client.call(scan)
            yield {name.decode(): amount_of(raw) for name, raw in page.items()}

    async def amounts(self, periods: Sequence[str], names: Sequence[str]) -> list[list[int]]:
        async def read(redis: Any) -> Any:
            async with redis.pipeline(transaction=False) as pipeline:
                for period in periods:
                    pipeline.hmget(f"{self._prefix}rollup:{period}", names)
                return await pipeline.execute()

        found = await self._client.call(read)
        return [[amount_of(raw) if raw else 0 for raw in amounts] for amounts in found]

    async def documents(self, kind: str) -> tuple[int, dict[str, bytes]]:
        async def read(redis: Any) -> Any:
            async with redis.pipeline(transaction=True) as pipeline:
                pipeline.hget(self._prefix + "versions", kind)
                pipeline.hgetall(f"{self._prefix}documents:{kind}")
                return await pipeline.execute()

        version, found = await self._client.call(read)
        return int(version or 0), {name.decode(): body for name, body in found.items()}

    async def document(self, kind: str, document_id: str) -> bytes | None:
        key = f"{self._prefix}documents:{kind}"
        body: bytes | None = await self._client.call(lambda r: r.hget(key, document_id))
        return body

    async def put_documents(
        self, kind: str, by_id: Mapping[str, bytes | None], version: int | None = None
    ) -> bool:
        arguments: list[object] = [kind, "" if version is None else version, secrets.token_hex(8)]
        for name, body in by_id.items():
            arguments += ("remove", name, "") if body is None else ("put", name, body)
        return bool(await self._client.run(scripts.PUT_DOCUMENTS, *arguments))

    async def lease_outbox(self, count: int) -> dict[str, str]:
        limits = count, base.LEASE_SECONDS, base.LONGEST_WAIT_SECONDS
        leased = await self._client.run(scripts.LEASE_OUTBOX, *limits)
        return {name.decode(): text.decode() for name, text in leased}

    async def postpone_outbox(self, outbox_items: Mapping[str, tuple[float, str | None]]) -> None:
        arguments: list[object] = []
        for name, (wait, text) in outbox_items.items():
            arguments += name, wait, text or ""
        await self._client.run(scripts.POSTPONE_OUTBOX, *arguments)

    async def events(self, after: int, batches: int) -> list[EventBatch]:
        stream = self._prefix + "events"
        entries = await self._client.call(lambda r: r.xrange(stream, after + 1, count=batches))
        return [  # An entry's id is its position and "-0".
            EventBatch(int(key[:-2]), float(fields[b"time"]), fields[b"events"].splitlines())
            for key, fields in entries
        ]

    async def lead_publishing(self) -> int | None:
        lease = self._node, PUBLISHING_LEASE_SECONDS
        position = await self._client.run(scripts.LEAD_PUBLISHING, *lease)
        return None if position is None else int(position)

    async def mark_published(self, position: int) -> None:
        await self._client.run(scripts.MARK_PUBLISHED, position)

    async def backlog(self) -> int:
        events, published = await self._cursors()
        return events - published

    async def prune(self, now: float, *, keep_unpublished: bool) -> bool:
        events, published = await self._cursors()
        limit = published if keep_unpublished else events
        surplus = max(0, min(limit, events - self.config.redis_max_events))

        cutoff = now - self.config.retention_days * 86_400
        oldest = await self.events(surplus, _BATCHES_PER_PRUNE)
        old = [b.position for b in oldest if b.time <= cutoff and b.position <= limit]

        through = max(old, default=surplus)
        if through:
            trim = "XTRIM", self._prefix + "events", "MINID", through + 1
            await self._client.call(lambda r: r.execute_command(*trim))
            await self.mark_published(through)
        return len(old) == _BATCHES_PER_PRUNE

    async def require_empty(self) -> None:
        """Raise StoreError if Redis holds books. What a failed import has left does not count."""
        fields = await self._client.call(lambda r: r.hkeys(self._meta))
        if fields and b"importing" not in fields:
            raise StoreError(f"{self.name} {_NOT_EMPTY}")

    async def begin_import(self, secret: bytes) -> None:
        """Create the store, closed to servers until `end_import`. A failed import is cleared."""
        if await self._client.call(lambda r: r.hexists(self._meta, "importing")):
            meta = self._meta.encode()
            keys = await self._client.keys("*")
            keys.sort(key=lambda key: key == meta)  # The mark of an import goes last.
            for key in keys:
                await self._unlink(key)

        _, _, _, importing, _ = await self._create(secret, "importing", self._node)
        if importing != self._node.encode():
            raise StoreError(f"{self.name} {_NOT_EMPTY}")
        self._importing = True
        await self.load()

    async def end_import(self) -> None:
        """Open the imported store to servers."""
        await self._client.call(lambda r: r.hdel(self._meta, "importing"))

    async def _unlink(self, key: bytes) -> None:
        await self._client.call(lambda r: r.unlink(key))

    async def _create(self, secret: bytes, *more_meta: str) -> Any:
        meta = "version", FORMAT_VERSION, "currency", self.currency, "secret", secret, *more_meta
        return await self._client.run(scripts.CREATE, secrets.token_hex(8), *meta)

    async def _close_session(self) -> CommitOutcomes | None:
        """End the session, and return the outcomes of its last commit if that was stored."""
        reply = await self._client.run(scripts.CLOSE_SESSION, self._session, self._position)
        sequence, refused, position, stamp = reply
        if int(position) < self._position or stamp not in (None, self._stamp):
            raise self.data_lost("its latest bookings")
        return _outcomes(refused) if int(sequence or -1) == self._sequence else None

    async def _cursors(self) -> tuple[int, int]:
        """The positions of the last event that was stored, and of the last that was published."""
        names = ["events", "published"]
        events, published = await self._client.call(lambda r: r.hmget(self._meta, names))
        return int(events or 0), int(published or 0)

    async def _check_persistence(self) -> None:
        """Warn of each Redis setting under which bookings can be lost."""
        needed = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
        with suppress(exceptions.RedisError):  # Hosted Redis often hides CONFIG.
            for name, value in needed.items():
                setting = await self._client.redis.config_get(name)
                if setting.get(name, value) != value:
                    log.warning("%s can lose bookings unless %s is %s", self.name, name, value)


def _outcomes(refused: list[int]) -> CommitOutcomes:
    return [None if index < 0 else index for index in refused]


def _for_script(entry: Entry) -> dict[str, object]:
    """An entry in the form that `commit.lua` reads."""
    changes = entry.changes
    sums = {f"rollup:{period}": amounts for period, amounts in changes.rollups.items()}
    sums |= {"bookings": booking_fields(changes), "totals": changes.totals}
    followed = msgspec.structs.replace(changes, rollups={})  # Nodes keep no roll-ups in memory.
    return {
        "claims": entry.claims,
        "outbox_items": entry.outbox_items,
        "retired": entry.retired,
        # Amounts travel as text, because Lua's numbers are floats.
        "sums": {
            key: [text for name, amount in amounts.items() for text in (name, str(amount))]
            for key, amounts in sums.items()
        },
        "changes": (msgspec.json.encode(followed) + b"\n").decode(),
        "events": b"\n".join(entry.events).decode(),
        "event_count": len(entry.events),
    }
