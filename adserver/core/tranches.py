"""Tranches: a paced contract as the proof sees it, cut into small contracts that open in turn.

Each tranche has a goal and a β of its own, and stays open to the end of the flight. Theorem 4
applies to them as it stands, and what one leaves unfilled can still be filled later.
"""

from collections.abc import Sequence
from itertools import pairwise
from operator import mul

from adserver.core.account import Account, weight
from adserver.core.money import MAX_MICROS, Micros
from adserver.core.schedule import LEAD

_NO_ROOM = 4.0 * MAX_MICROS  # A β above every value.


class Tranches:
    """The tranches of one paced contract, and the best β among those that are open.

    Their accounts are named `prefix` plus a number, and made at their first booking.
    """

    __slots__ = (
        "_betas",
        "_limits",
        "_objectives",
        "accounts",
        "beta",
        "capacities",
        "limit",
        "objective",
        "open",
        "prefix",
        "taken",
        "weight",
    )

    def __init__(self, prefix: str, limits: Sequence[int], taken: int) -> None:
        """Cut a goal at `limits`. Its first `taken` impressions were booked to no tranche."""
        self.prefix = prefix
        self.taken = taken
        self.capacities = [max(0, end - max(first, taken)) for first, end in pairwise(limits)]
        # The lemma on β holds for any weight up to a tranche's own, so the lowest serves all.
        self.weight = weight(min(filter(None, self.capacities), default=1))

        self.objective: Micros = 0
        self._limits = limits
        self._betas = [0.0 if capacity else _NO_ROOM for capacity in self.capacities]
        self.accounts: dict[int, Account] = {}
        self._objectives: dict[int, Micros] = {}
        self.open_up_to(LEAD)

    def open_up_to(self, count: int) -> None:
        """Have just the first `count` tranches open, which sets `limit` and `beta`."""
        self.open = count
        self.limit = self._limits[count]
        self.beta = min(self._betas[:count])  # The lowest, which gives the best score.

    @property
    def held(self) -> float:
        """These tranches' part of the upper bound in `proof`: Σ c·n·β."""
        held: float = self.weight * sum(map(mul, self.capacities, self._betas))
        return held

    def note(self, number: int, account: Account, shortfall: Micros) -> Micros:
        """Follow a change in one tranche's account. Returns what it adds to the objective."""
        account.set_terms(self.capacities[number] or 1, shortfall)
        if not self.capacities[number]:
            return 0

        gain = account.objective - self._objectives.get(number, 0)
        self.accounts[number] = account
        self._objectives[number] = account.objective
        self.objective += gain
        self._betas[number] = account.beta
        self.beta = min(self._betas[: self.open])
        return gain

    def place(self, value: Micros) -> int:
        """The tranche for an impression: the best open one, or else the first that it adds to."""
        best = self._betas.index(self.beta)
        if self._gains(best, value):
            return best
        return next((n for n in range(len(self.capacities)) if self._gains(n, value)), best)

    def _gains(self, number: int, value: Micros) -> bool:
        account = self.accounts.get(number)
        return bool(self.capacities[number]) and value > (account.displaced if account else 0)
