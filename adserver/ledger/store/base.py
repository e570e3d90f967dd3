"""The `Store` interface, and the records that pass through it.

A store holds sums, meters and events, which change only by `commit`; an outbox, whose items enter
and leave by `commit` too; and documents of any kind, which it does not look into.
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

# An outbox item stays with the node that wrote or leased it for this long, unless it is renewed.
LEASE_SECONDS = 5.0
# No outbox item is postponed for longer. One that seems to be has met a clock that was set back.
LONGEST_WAIT_SECONDS = 900.0

# For each entry of a commit: None if it was stored, or else the index of the claim that failed.
CommitOutcomes: TypeAlias = list[int | None]


class Entry(Struct):
    """One all-or-nothing part of a commit.

    It is not stored if a claim is refused, or if an outbox item to retire is gone. Only an item of
    an earlier commit can be retired.
    """

    changes: Changes
    events: list[bytes] = []  # Each is one line of JSON.
    claims: Sequence[Claim] = ()
    outbox_items: dict[str, str] = {}  # New in the outbox, by id.
    retired: Sequence[str] = ()  # The ids of outbox items to remove.

    @property
    def is_empty(self) -> bool:
        """Whether it has no events, new outbox items, totals or roll-ups to store."""
        changes = self.changes
        return not (self.events or self.outbox_items or changes.totals or changes.rollups)


class Receipt(Struct):
    """The store's answer to a commit: each entry's outcome, and what has changed meanwhile."""

    refused: CommitOutcomes
    versions: Mapping[str, int]  # Of each kind of document.
    foreign: Sequence[Changes] = ()  # What other nodes stored since the last receipt.
    caught_up: bool = True  # False if they stored more, which the next commit will bring.


class Snapshot(Struct):
    """The stored books at one moment, from which a node builds its copy."""

    bookings: dict[str, Runs]
    totals: dict[str, int]
    # Of a commit that raised, should it have been stored after all.
    last_outcomes: CommitOutcomes | None = None


class EventBatch(Struct):
    """The events of one commit.

    Events are numbered from 1, and `position` is the number of the batch's last.
    """

    position: int
    time: float
    events: list[bytes]


class Store(ABC):
    """The durable home of the books, as the server sees it.

    Every method raises StoreError when the store fails.
    """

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
    async def close(self) -> None:
        """Let go of connections, threads and locks."""

    @abstractmethod
    async def commit(self, entries: Sequence[Entry], now: float) -> Receipt:
        """Store entries durably, in order. Calls must not overlap. After a failure, `load`."""

    @abstractmethod
    async def meters(self, names: Sequence[str], now: float) -> list[int]:
        """The reading of each named meter, or of a whole family if the name ends in "/"."""

    @abstractmethod
    async def members(self, family: str, now: float, at_least: int = 1) -> dict[str, int]:
        """The family's live meters that have reached `at_least`, by the rest of their names."""

    @abstractmethod
    async def periods(self, first: str, last: str) -> list[str]:
        """The periods from `first` to `last` that have roll-ups, in order."""

    @abstractmethod
    def pages(self, period: str) -> AsyncIterator[dict[str, int]]:
        """A period's sums, about SUMS_AT_ONCE at a time. A name may come again, with a newer sum.

        Commits go on between pages, so two pages may be of different moments.
        """

    @abstractmethod
    async def amounts(self, periods: Sequence[str], names: Sequence[str]) -> list[list[int]]:
        """For each period, the sums of these names. Ask for no more than SUMS_AT_ONCE in all."""

    async def sums(self, period: str) -> dict[str, int]:
        """All of one period's sums, by name."""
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
    async def document(self, kind: str, document_id: str) -> bytes | None:
        """The body of one document, or None if there is no such document."""

    @abstractmethod
    async def put_documents(
        self, kind: str, by_id: Mapping[str, bytes | None], version: int | None = None
    ) -> bool:
        """Add or replace documents, or remove those whose body is None.

        With `version`, store nothing and return False unless the kind is still at that version.
        """

    @abstractmethod
    async def lease_outbox(self, count: int) -> dict[str, str]:
        """Lease up to `count` outbox items that are due, and return their texts by id.

        The outbox runs on the store's own clock.
        """

    @abstractmethod
    async def postpone_outbox(self, outbox_items: Mapping[str, tuple[float, str | None]]) -> None:
        """Make each outbox item due in so many seconds, with a new text if one is given.

        Items that have been retired are skipped.
        """

    @abstractmethod
    async def events(self, after: int, batches: int) -> list[EventBatch]:
        """Up to so many batches of the events that follow the position `after`, in order."""

    @abstractmethod
    async def lead_publishing(self) -> int | None:
        """Become or stay the node that publishes, and return how far events are published.

        None while another node is the one that publishes.
        """

    @abstractmethod
    async def mark_published(self, position: int) -> None:
        """Record that the broker has taken all events up to this position."""

    @abstractmethod
    async def backlog(self) -> int:
        """How many events wait to be published."""

    @abstractmethod
    async def prune(self, now: float, *, keep_unpublished: bool) -> bool:
        """Drop some expired meters and old events. True if there may be more to drop."""

    def data_lost(self, what: str = "its data") -> StoreError:
        """The error to raise when the store holds less than this process has seen in it."""
        # Carrying on from emptier books would deliver contracts a second time.
        return StoreError(
            f"{self.name} has lost {what}; restore it, or restart to go on from what is left"
        )

    def check_identity(self, version: int, currency: str, secret: bytes) -> None:
        """Adopt the store's secret, and raise StoreError if this server cannot use the store.

        That is so if the secret has changed, the format is newer, or the currency is another.
        """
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
