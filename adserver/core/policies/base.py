"""The interface that every allocation policy implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.fields import Floats
from adserver.core.matching import Offer
from adserver.core.quote import Quote


class Policy(ABC):
    """A rule that scores contracts for a slot, in the same unit as the exchange's bids.

    The engine turns scores into floors and winners, so most policies define only `scores`.
    """

    name: ClassVar[str]

    # The share γ of Σ c_a·R_a(OPT) that the policy is proved to earn, if any. The engine takes
    # the paper's step wherever the policy's own would break that.
    guarantee: float | None = None

    # Whether it holds contracts back to a schedule.
    paces: ClassVar[bool] = False

    # Whether a contract with an end and no `pacing` has even pacing as a term.
    paces_by_default: ClassVar[bool] = False

    @abstractmethod
    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        """Each candidate's score: the lowest bid, in micros, that beats it.

        A candidate that scores 0 or less does not get the slot.
        """

    def observe(self, books: Books, quote: Quote, offers: Sequence[Offer]) -> None:  # noqa: B027
        """Learn from the floors and bids of a settled page view. By default, do nothing."""
