"""Typed records, kept as the store's documents and cached in memory."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Generic, TypeVar

import msgspec

from adserver.errors import InvalidInputError
from adserver.ledger.store.base import Store

T = TypeVar("T")


class DocumentCache(Generic[T]):
    """An in-memory copy of the stored records of one kind.

    A new kind needs a name and a msgspec type, and no change to the stores.

    `index` builds whatever is derived from new records, and returns the step that puts it to use.
    That step runs together with the switch of `records`, so the two are never seen to differ.
    """

    def __init__(
        self,
        store: Store,
        kind: str,
        record_type: type[T],
        index: Callable[[dict[str, T]], Awaitable[Callable[[], None]]] | None = None,
    ) -> None:
        self.kind = kind
        self.version = -1
        self.edits_under_way = 0
        self.records: dict[str, T] = {}
        self._store = store
        self._decode = msgspec.json.Decoder(record_type).decode
        self._index = index
        self._encoded: dict[str, bytes] = {}
        self._refreshing = asyncio.Lock()

    async def refresh(self, up_to: int | None = None) -> None:
        """Read the records from the store again.

        With `up_to`, do nothing if another call has reached that version meanwhile.
        """
        async with self._refreshing:
            if up_to is not None and up_to <= self.version:
                return

            version, encoded = await self._store.documents(self.kind)
            if encoded != self._encoded or self.version < 0:
                records = await asyncio.to_thread(self._decode_changed, encoded)
                use = await self._index(records) if self._index else None
                self.records = records
                self._encoded = encoded
                if use:
                    use()
            self.version = version

    async def edit(self, change: Callable[[dict[str, T]], Mapping[str, T | None]]) -> bool:
        """Store the records that `change` returns, and return whether there were any.

        `change` gets the current records, and runs again if another edit got in first. None in
        place of a record removes it. If cancelled, the edit is stored whole or not at all, and
        shows here at the next commit.
        """
        stored = False
        while not stored and (edited := change(self.records)):
            version = self.version
            encoded = await asyncio.to_thread(self._encode, edited)
            self.edits_under_way += 1
            try:
                stored = await self._store.put_documents(self.kind, encoded, version)
                await self.refresh()
            finally:
                self.edits_under_way -= 1
        return stored

    def _encode(self, records: Mapping[str, T | None]) -> dict[str, bytes | None]:
        bodies = {
            name: None if record is None else msgspec.json.encode(record)
            for name, record in records.items()
        }
        try:  # One record that cannot be read back would stop every node.
            for body in filter(None, bodies.values()):
                self._decode(body)
        except msgspec.DecodeError as error:
            raise InvalidInputError("", f"a {self.kind} cannot be stored: {error}") from None
        return bodies

    def _decode_changed(self, encoded: dict[str, bytes]) -> dict[str, T]:
        return {
            name: self.records[name] if self._encoded.get(name) == body else self._decode(body)
            for name, body in encoded.items()
        }
