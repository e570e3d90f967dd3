"""Who changed what.

The newest entries are documents of one kind, so that its version orders writers on any number of
nodes. Each full page of them is then put away as one document, and never read again unless asked.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence

import msgspec
from msgspec import Struct

from adserver.errors import StoreError
from adserver.ledger.store.base import Store

log = logging.getLogger(__name__)

_RECENT = "change"
_PAGES = "change_page"
_PER_PAGE = 50
_MOST_PAGES_SEARCHED = 200
_MOST_DETAILS = 40
_LONGEST_DETAIL = 500


class Change(Struct, frozen=True, omit_defaults=True):
    number: int
    time: float
    who: str
    action: str  # A verb in the past tense.
    kind: str  # Of thing: "contract", "user", "key".
    name: str
    details: Sequence[str] = ()


class ChangeLog:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store = store
        self._clock = clock
        self._writing = asyncio.Lock()

    async def record(
        self, who: str, action: str, kind: str, name: str, details: Sequence[str] = ()
    ) -> None:
        """Call it once the change is stored. It never fails that change, and outlives a cancel."""
        brief = [_clipped(detail) for detail in details[:_MOST_DETAILS]]
        await asyncio.shield(self._append(Change(0, self._clock(), who, action, kind, name, brief)))

    async def read(
        self, wanted: Callable[[Change], bool], before: int | None = None, count: int = _PER_PAGE
    ) -> tuple[list[Change], int | None]:
        """Up to `count`, newest first; and the `before` that goes on from there, if any is left."""
        _, page = await self._recent()
        if not page:
            return [], None
        found: list[Change] = []
        open_page = page[0].number // _PER_PAGE
        before = page[-1].number + 1 if before is None else min(before, page[-1].number + 1)
        newest = (before - 1) // _PER_PAGE
        for number in range(newest, max(-1, newest - _MOST_PAGES_SEARCHED), -1):
            for change in reversed(page if number == open_page else await self._page(number)):
                if change.number < before and wanted(change):
                    if len(found) == count:
                        return found, change.number + 1
                    found.append(change)
            before = number * _PER_PAGE
        return found, before if before > 0 else None

    async def _append(self, change: Change) -> None:
        try:
            async with self._writing:
                while not await self._try_to_append(change):
                    pass
        except StoreError as error:
            log.error("cannot write to the change log (%s): %r", error, change)

    async def _try_to_append(self, change: Change) -> bool:
        version, page = await self._recent()
        number = page[-1].number + 1 if page else 0
        edits: dict[str, bytes | None] = {}
        if len(page) == _PER_PAGE:
            full = {str(page[0].number // _PER_PAGE): msgspec.json.encode(page)}
            await self._store.put_documents(_PAGES, full)
            edits = {str(each.number): None for each in page}
        edits[str(number)] = msgspec.json.encode(msgspec.structs.replace(change, number=number))
        return await self._store.put_documents(_RECENT, edits, version)

    async def _recent(self) -> tuple[int, list[Change]]:
        version, bodies = await self._store.documents(_RECENT)
        changes = (msgspec.json.decode(body, type=Change) for body in bodies.values())
        return version, sorted(changes, key=lambda change: change.number)

    async def _page(self, number: int) -> list[Change]:
        body = await self._store.document(_PAGES, str(number))
        return msgspec.json.decode(body or b"[]", type=list[Change])


def _clipped(text: str) -> str:
    return text if len(text) <= _LONGEST_DETAIL else text[: _LONGEST_DETAIL - 1] + "…"
