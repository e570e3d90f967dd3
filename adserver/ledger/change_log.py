"""The change log: who changed what, and when.

The newest changes are documents of one kind, so that its version orders writers on any number of
nodes. Each full page of them is then archived as one document, which is read only on request.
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
    """One line of the change log. They are numbered from 0, in the order of their writing."""

    number: int
    time: float
    who: str
    action: str  # A verb in the past tense.
    kind: str  # Of thing: "contract", "user", "key".
    name: str
    details: Sequence[str] = ()


class ChangeLog:
    """The writer and reader of the change log in the store."""

    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store = store
        self._clock = clock
        self._writing = asyncio.Lock()

    async def record(
        self, who: str, action: str, kind: str, name: str, details: Sequence[str] = ()
    ) -> None:
        """Add a change to the log. Call it once the change itself is stored.

        A failure of the store is logged and not raised, and cancelling does not stop the write.
        """
        clipped = [_clipped(detail) for detail in details[:_MOST_DETAILS]]
        change = Change(0, self._clock(), who, action, kind, name, clipped)  # Numbered later.
        await asyncio.shield(self._append(change))

    async def read(
        self, wanted: Callable[[Change], bool], before: int | None = None, count: int = _PER_PAGE
    ) -> tuple[list[Change], int | None]:
        """Up to `count` wanted changes, newest first, with numbers below `before`.

        The second result is the `before` that goes on from there, or None if nothing is left.
        """
        _, page = await self._recent()
        if not page:
            return [], None

        open_page = page[0].number // _PER_PAGE
        end = page[-1].number + 1
        before = end if before is None else min(before, end)
        newest = (before - 1) // _PER_PAGE

        found: list[Change] = []
        for number in range(newest, max(-1, newest - _MOST_PAGES_SEARCHED), -1):
            changes = page if number == open_page else await self._page(number)
            for change in reversed(changes):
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
        """Append a change, archiving the page before it if full. False if another got in first."""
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
        """The version of the changes that are not archived yet, and those changes in order."""
        version, bodies = await self._store.documents(_RECENT)
        changes = (msgspec.json.decode(body, type=Change) for body in bodies.values())
        return version, sorted(changes, key=lambda change: change.number)

    async def _page(self, number: int) -> list[Change]:
        body = await self._store.document(_PAGES, str(number))
        return msgspec.json.decode(body or b"[]", type=list[Change])


def _clipped(text: str) -> str:
    return text if len(text) <= _LONGEST_DETAIL else text[: _LONGEST_DETAIL - 1] + "…"
