"""The engine's results: a `Quote` of floors before the auction, and a `Settlement` after it."""

from collections.abc import Mapping

from msgspec import Struct

from adserver.core.catalog import Candidates, Catalog
from adserver.core.contract import BaseContract
from adserver.core.eligibility import Barred
from adserver.core.matching import Offer, Shortlist
from adserver.core.money import Micros, to_micros
from adserver.core.page import BasePageView
from adserver.core.sponsorships import PageSponsors
from adserver.core.targeting import Mask


class MinimumFloors(Struct, frozen=True):
    """The least that the publisher takes from an exchange: by placement, or else `default`."""

    default: Micros = 0
    by_slot: Mapping[str, Micros] = {}

    def of(self, placement: str) -> Micros:
        """The lowest floor that a slot of this placement may have."""
        return self.by_slot.get(placement, self.default)


class Quote(Struct, gc=False):
    """A page view's floors, with the ranking of contracts behind them.

    A floor of None means that the slot is not offered to the exchange.
    """

    view: BasePageView
    now: float | None
    barred: Barred
    floors: list[Micros | None] = []
    candidates: list[Candidates] = []
    ranking: list[Shortlist] = []  # By the policy's scores.
    paper_ranking: list[Shortlist] = []  # By c_a·(w − β_a).
    catalog: Catalog | None = None  # The one in which `candidates` were found.
    closed: Mask = 0  # The contracts that limits kept out of `candidates`.
    version: int = -1  # That of the books when the rankings were made.
    reranked: bool = False  # Whether they were made again after the floors were set.
    sponsored: PageSponsors | None = None
    withheld: int = 0  # How many slots were kept from the exchange for sponsorships.

    def bar(self, barred: Barred) -> None:
        """Keep these contracts off the page as well, and mark the rankings as out of date."""
        more = {cap: mask | self.barred.get(cap, 0) for cap, mask in barred.items()}
        self.barred = {**self.barred, **more}
        self.version = -1


def offers_in_request(quote: Quote) -> list[Offer]:
    """The bids that came with the page and meet their floors."""
    offers = []
    for at, slot in enumerate(quote.view.slots):
        floor = quote.floors[at]
        if slot.bid is not None and floor is not None and to_micros(slot.bid) >= floor:
            offers.append(Offer(at, to_micros(slot.bid)))
    return offers


class Award(Struct, gc=False):
    """What one slot got: an offer, a contract, or neither."""

    offer: Offer | None = None
    contract: BaseContract | None = None
    price: Micros = 0
    worth: Micros = 0  # Its part of the page's bound: the price, or the paper's score.

    @property
    def contract_id(self) -> str | None:
        """The winning contract's id, or None if no contract won."""
        return self.contract.id if self.contract else None

    @property
    def source(self) -> str:
        """Who won, as decisions name it: "contract", "exchange" or "none"."""
        if self.contract:
            return "contract"
        return "exchange" if self.offer else "none"


class Settlement(Struct, gc=False):
    """A page view's winners, one award a slot, and its part in the proof of the guarantee."""

    awards: list[Award]
    bound: Micros  # z: the most that this page adds to Σ c_a·(R_a(OPT) − n_a·β_a).
    slack: Micros  # The part of `bound` that rests on bids which floors may have hidden.
