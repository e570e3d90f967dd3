"""One contract's account: its delivery, its revenue, and the paper's c_a and β_a.

A contract pays for its n most valuable impressions. With those in order, w_1 ≥ w_2 ≥ … ≥ w_n, with
0 for each that it still lacks, and with q = 1 + 1/n, the paper's equation (1) is

    β = Σ w_j·q^(j−1) / (n·(q^n − 1))

That is a weighted mean in which the lowest values count most. `ValueTree` keeps the sum.
"""

from math import expm1, log1p

from adserver.core.money import Micros
from adserver.core.value_tree import ValueTree


def weight(capacity: int) -> float:
    """The paper's c_a = 1 − 1/(1 + 1/n_a)^n_a, for a goal of n_a = `capacity` impressions.

    It is 1/2 for one impression, and rises to 1 − 1/e.
    """
    return -expm1(-capacity * log1p(1 / capacity))


class Account:
    """The impressions booked to one contract or tranche, and the figures that follow from them.

    - `capacity` is n_a, `weight` is c_a and `beta` is β_a.
    - `delivered` counts all impressions, paid or free.
    - `revenue` is what the advertiser pays: the sum of the `capacity` highest values.
    - `shortfall` is what each impression short of the goal costs the publisher.
    - `objective` is revenue plus the shortfall cost that delivery has avoided.
    - `displaced` is the value that the next booking would push out of the paid ones: 0 until full.

    `beta`, `objective` and `displaced` add `shortfall` to each impression's value.
    """

    __slots__ = (
        "_growth",
        "_log_q",
        "_values",
        "beta",
        "capacity",
        "delivered",
        "displaced",
        "objective",
        "revenue",
        "shortfall",
        "weight",
    )

    def __init__(self, values: ValueTree, shortfall: Micros = 0) -> None:
        self._values = values
        self.capacity = 0
        self.shortfall = shortfall
        self.set_terms(values.capacity, shortfall)

    @property
    def only_value(self) -> Micros:
        """The value that all delivered impressions have, or 0 if they differ."""
        value = self._values.only_value
        return 0 if value is None else value + self.shortfall

    def set_terms(self, capacity: int, shortfall: Micros) -> None:
        """Change the goal and the shortfall cost, keeping what has been delivered."""
        if capacity == self.capacity and shortfall == self.shortfall:
            return

        if capacity != self._values.capacity:
            self._values.resize(capacity)

        self.capacity = capacity
        self.shortfall = shortfall
        self.weight = weight(capacity)
        self._log_q = log1p(1 / capacity)
        self._growth = expm1(capacity * self._log_q)  # q^n − 1
        self._refresh()

    def book(self, value: Micros, count: int = 1) -> None:
        """Add `count` impressions of this value. A negative count takes them back."""
        self._values.add(value, count)
        self._refresh()

    def delivered_worth(self, lowest: float) -> int:
        """How many of the delivered impressions are worth at least `lowest`."""
        return self._values.count_from(lowest - self.shortfall)

    def _refresh(self) -> None:
        """Compute every figure anew from the booked values, which hold no shortfall cost."""
        weighted_sum, revenue, lowest_paid = self._values.top()
        delivered = len(self._values)
        beta = weighted_sum / (self.capacity * self._growth)  # Equation (1).

        if delivered >= self.capacity:
            paid = self.capacity
            displaced = lowest_paid + self.shortfall
            # β is a mean of the paid values; rounding must not leave it under the lowest.
            beta = max(beta, lowest_paid) + self.shortfall
        else:
            paid = delivered
            displaced = 0
            if self.shortfall:
                # The delivered impressions have (q^delivered − 1) / (q^n − 1) of the mean's weight.
                beta += self.shortfall * expm1(delivered * self._log_q) / self._growth

        self.delivered: int = delivered
        self.revenue: Micros = revenue
        self.objective: Micros = revenue + paid * self.shortfall
        self.beta: float = beta
        self.displaced: Micros = displaced
