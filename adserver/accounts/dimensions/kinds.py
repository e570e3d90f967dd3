"""The kinds of report dimension, by where a label comes from."""

from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass
from datetime import date

from msgspec import Struct

from adserver.campaigns.contract import Contract
from adserver.campaigns.inventory import PageView, Slot
from adserver.ledger.sale import SOURCES, Sale, Source


class Buyer(Struct, frozen=True):
    """The contract or exchange that some sales were made to."""

    source: str  # "contract", "exchange", "house" or "none".
    name: str  # Of the contract or the exchange.
    contract: Contract | None  # With its terms of today.
    advertiser: str


@dataclass(frozen=True)
class Dimension:
    """Something that a breakdown can be grouped and filtered by. An empty label is "none"."""

    name: str
    _: KW_ONLY
    for_advertisers: bool = True  # Whether the console offers it to an advertiser.
    of_empty_slots: bool = False  # Whether a slot with no ad has it too, so that fill is known.

    @property
    def title(self) -> str:
        """Its heading in the console."""
        return self.name.replace("_", " ").capitalize()


@dataclass(frozen=True)
class DateDimension(Dimension):
    """A dimension that follows from the day."""

    label: Callable[[date], str]
    _: KW_ONLY
    of_empty_slots: bool = True


@dataclass(frozen=True)
class BuyerDimension(Dimension):
    """A dimension that follows from the buyer. It stores nothing, so it covers past days too."""

    label: Callable[[Buyer], str]


@dataclass(frozen=True)
class SaleDimension(Dimension):
    """A dimension whose label is a fact of each sale, and is stored in the day's details."""

    label: Callable[[Sale], str]
    _: KW_ONLY
    # The sources for which strangers choose the label, so that only so many a day are kept.
    capped_for: Collection[Source] = ()

    def of_sale(self, sale: Sale) -> str:
        """The label to store."""
        return self.label(sale)


@dataclass(frozen=True)
class PageDimension(Dimension):
    """A dimension whose label is a fact of the page view, such as one of its labels.

    It is taken at the decision, travels in the ad's tracking URLs, and is stored like a sale's.
    """

    label: Callable[[PageView, Slot], str]
    _: KW_ONLY
    of_empty_slots: bool = True
    capped_for: Collection[Source] = SOURCES

    def of_sale(self, sale: Sale) -> str:
        """The label to store."""
        return sale.labels.get(self.name, "") if sale.labels else ""
