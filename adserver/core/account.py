"""One contract's delivery, revenue and β."""

from math import expm1, log1p

from adserver.core.money import Micros
from adserver.core.value_tree import ValueTree


def weight(capacity: int) -> float:
    """The paper's c_a = 1 − 1/(1 + 1/n_a)^n_a: 1/2 for one impression, rising to 1 − 1/e."""
    return -expm1(-capacity * log1p(1 / capacity))


class Account:
    """`revenue` counts what the advertiser pays. The other figures add `shortfall` to each value.

    `displaced` is the value that the next booking would push out of the paid ones: 0 until full.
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
        if capacity == self.capacity and shortfall == self.shortfall:
            return
        if capacity != self._values.capacity:
            self._values.resize(capacity)
        self.capacity = capacity
        self.shortfall = shortfall
        self.weight = weight(capacity)
        self._log_q = log1p(1 / capacity)
        self._growth = expm1(capacity * self._log_q)
        self._refresh()

    def book(self, value: Micros, count: int = 1) -> None:
        self._values.add(value, count)
        self._refresh()

    def delivered_worth(self, lowest: float) -> int:
        """How many of the delivered impressions are worth at least `lowest`."""
        return self._values.count_from(lowest - self.shortfall)

    def _refresh(self) -> None:
        weighted, revenue, last = self._values.top()
        delivered = len(self._values)
        beta = weighted / (self.capacity * self._growth)
        if delivered >= self.capacity:
            # β is a mean of the paid values; rounding must not leave it under the lowest.
            beta = max(beta, last) + self.shortfall
            displaced = last + self.shortfall
            paid = self.capacity
        else:
            if self.shortfall:
                beta += self.shortfall * expm1(delivered * self._log_q) / self._growth
            displaced = 0
            paid = delivered
        self.delivered: int = delivered
        self.revenue: Micros = revenue
        self.objective: Micros = revenue + paid * self.shortfall
        self.beta: float = beta
        self.displaced: Micros = displaced
