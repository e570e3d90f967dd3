"""What the server needs of a store. Every method raises StoreError when the store fails.

A store holds sums, meters and events, which change only by `commit`; an outbox of letters, which
enter and leave by `commit` too; and documents of any kind, which it does not look into.
"""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import ClassVar, TypeAlias

from msgspec import Struct

from adserver.config.schema import StoreConfig
from adserver.core.changes import Changes
from adserver.core.claims import Claim
from adserver.core.value_tree import Runs
from adserver.errors import StoreError

FORMAT_VERSION = 2

SUMS_AT_ONCE = 2000  # A commit may have to wait for one such read.

# A letter stays with the node that wrote or took it for this long, unless that node renews it.
LEASE_SECONDS = 5.0
# No letter is put off for longer. One that seems to be has met a clock that was set back.
LONGEST_WAIT_SECONDS = 900.0

# For each entry of a commit: None if it was stored, or else the index of the claim that failed.
CommitOutcomes: TypeAlias = list[int | None]


class Entry(Struct):
    """Stored whole, or not at all if a claim is refused or a letter to retire is gone.

    Only a letter of an earlier commit can be retired.
    """

    changes: Changes
    events: list[bytes] = []  # Each is one line of JSON.
    claims: Sequence[Claim] = ()
    outbox_items: dict[str, str] = {}  # New in the outbox, by id.
    retired: Sequence[str] = ()

    @property
    def is_empty(self) -> bool:
        changes = self.changes
        return not (self.events or self.outbox_items or changes.totals or changes.rollups)


class Receipt(Struct):
    refused: CommitOutcomes
    versions: Mapping[str, int]  # Of each kind of document.
    foreign: Sequence[Changes] = ()  # What other nodes stored since the last receipt.
    caught_up: bool = True


class Snapshot(Struct):
    bookings: dict[str, Runs]
    totals: dict[str, int]
    landed: CommitOutcomes | None = (
        None  # Of a commit that raised, should it have been stored after all.
    )


class EventBatch(Struct):
    """Events are numbered from 1; `position` is the number of the batch's last."""

    position: int
    time: float
    events: list[bytes]


class Store(ABC):
    shared: ClassVar[bool]  # Whether other processes may write too.

    def __init__(self, config: StoreConfig, currency: str, name: str) -> None:
        self.config = config
        self.currency = currency
        self.name = name
        self.secret = b""  # Made once for each store; known after the first `load`.

    @abstractmethod
    async def load(self) -> Snapshot:
        """Open the store, or recover after a failure, and follow it from this snapshot on.

        An older format is upgraded. No commit from before the call can be stored after it.
        """

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def commit(self, entries: Sequence[Entry], now: float) -> Receipt:
        """Store entries durably, in order. Calls must not overlap. After a failure, `load`."""

    @abstractmethod
    async def meters(self, names: Sequence[str], now: float) -> list[int]: ...

    @abstractmethod
    async def members(self, family: str, now: float, at_least: int = 1) -> dict[str, int]:
        """The family's live meters that have reached `at_least`, by the rest of their names."""

    @abstractmethod
    async def periods(self, first: str, last: str) -> list[str]:
        """Those from `first` to `last` that have sums, in order."""

    @abstractmethod
    def pages(self, period: str) -> AsyncIterator[dict[str, int]]:
        """A period's sums, about SUMS_AT_ONCE at a time. A name may come again, with a newer sum.

        Commits go on between pages, so two pages may be of different moments.
        """

    @abstractmethod
    async def amounts(self, periods: Sequence[str], names: Sequence[str]) -> list[list[int]]:
        """For each period, the sums of these names. Ask for no more than SUMS_AT_ONCE in all."""

    async def sums(self, period: str) -> dict[str, int]:
        found: dict[str, int] = {}
        async for page in self.pages(period):
            found |= page
        return found

    async def rollups(self, first: str, last: str) -> dict[str, dict[str, int]]:
        """The sums of the periods from `first` to `last`, in order."""
        return {period: await self.sums(period) for period in await self.periods(first, last)}

    @abstractmethod
    async def documents(self, kind: str) -> tuple[int, dict[str, bytes]]:
        """The version of the whole kind, and its documents by id."""

    @abstractmethod
    async def document(self, kind: str, document_id: str) -> bytes | None: ...

    @abstractmethod
    async def put_documents(
        self, kind: str, by_id: Mapping[str, bytes | None], version: int | None = None
    ) -> bool:
        """Add, replace or with None remove documents, unless the kind has moved past `version`."""

    @abstractmethod
    async def lease_outbox(self, count: int) -> dict[str, str]:
        """Lease some letters that are due. The outbox runs on the store's own clock."""

    @abstractmethod
    async def postpone_outbox(self, outbox_items: Mapping[str, tuple[float, str | None]]) -> None:
        """Make letters that are still there due in so many seconds, with a new text if given."""

    @abstractmethod
    async def events(self, after: int, batches: int) -> list[EventBatch]: ...

    @abstractmethod
    async def lead_publishing(self) -> int | None:
        """How far events are published, or None while another node is the one that publishes."""

    @abstractmethod
    async def mark_published(self, position: int) -> None: ...

    @abstractmethod
    async def backlog(self) -> int:
        """How many events wait to be published."""

    @abstractmethod
    async def prune(self, now: float, *, keep_unpublished: bool) -> bool:
        """Drop some expired meters and old events. True if there may be more to drop."""

    def data_lost(self, what: str = "its data") -> StoreError:
        # Carrying on from emptier books would deliver contracts a second time.
        return StoreError(
            f"{self.name} has lost {what}; restore it, or restart to go on from what is left"
        )

    def check_identity(self, version: int, currency: str, secret: bytes) -> None:
        if self.secret not in (b"", secret):
            raise self.data_lost()
        self.secret = secret
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.name} has format {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade adserver"
            )
        if currency != self.currency:
            raise StoreError(
                f"{self.name} keeps its books in {currency}, but currency is {self.currency}"
            )
