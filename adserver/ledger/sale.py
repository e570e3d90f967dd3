"""The record of a sale, which goes from a decision to its beacons."""

from typing import Literal, TypeAlias, get_args

from msgspec import Struct

from adserver.demand.notice_hosts import Permit

Source: TypeAlias = Literal["exchange", "contract", "house", "none"]

SOURCES: tuple[Source, ...] = get_args(Source)
HEADER_BIDDING = "(header bidding)"  # In place of an exchange's name.


class Sale(Struct, array_like=True, omit_defaults=True, gc=False):
    """The outcome of one slot: who got it, with what, and at what price.

    Encrypted, it is the token of the ad's impression URL, so it needs no row in the store.
    Those URLs outlive a release: add fields at the end, with defaults.
    """

    decision: str
    index: int
    slot: str
    source: Source
    name: str  # Of the contract or the exchange.
    expires: int
    price: float  # Floats have one width, so a URL's length says nothing of the price.
    worth: float | None = None  # Its part of the page's bound. None once it has been booked.
    billing_url: str | None = None
    hold: str | None = None  # The meter in which it holds a place under a hard cap.
    size: str = ""  # Or "video" or "native".
    creative: str = ""
    bidder: str = ""
    permit: Permit | None = None  # For `billing_url`.
    deferred: bool = False  # Whether its worth waits among the unrendered.
    deal: str = ""
    currency: str = ""  # The bid's, if it was not ours; `price` always is.
    rate: float | None = None  # At which it was converted.
    labels: dict[str, str] | None = None  # By report dimension, what was known of its page.

    @property
    def id(self) -> str:
        """The sale's unique name, made of its decision's id and its index there."""
        return f"{self.decision}-{self.index}"

    @property
    def contract(self) -> str | None:
        """The id of the contract that got the slot, if one did."""
        return self.name if self.source == "contract" else None

    @property
    def is_paid(self) -> bool:
        """Whether it went to a contract or an exchange, and not to a house ad or to nobody."""
        return self.source in ("contract", "exchange")
