"""Prices, their units and currency conversion.

Inside the server a price is in micros, whole millionths of a CPM, so that sums and comparisons are
exact.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, TypeAlias

from msgspec import Meta

Micros: TypeAlias = int

MICROS_PER_CPM = 1_000_000
MAX_CPM = 10_000_000
MAX_MICROS = MAX_CPM * MICROS_PER_CPM

# Floating-point noise in a score, in micros. Smaller differences are ties.
NOISE = 1e-6

Cpm: TypeAlias = Annotated[float, Meta(ge=0, le=MAX_CPM)]


def to_micros(cpm: float) -> Micros:
    """A CPM as the nearest whole number of micros."""
    return round(cpm * MICROS_PER_CPM)


def to_cpm(micros: float) -> float:
    """A price in micros as a CPM, to six decimals."""
    return round(micros) / MICROS_PER_CPM


def to_currency(micros: float) -> float:
    """The money that impressions cost, given the sum of their prices in micros."""
    return round(micros) / (MICROS_PER_CPM * 1000)


def round_up(score: float) -> Micros:
    """The lowest price that is worth at least `score`."""
    return max(1, math.ceil(score - NOISE)) if score > 0 else 0


class Rate:
    """An exchange rate: what one unit of `currency` is worth in ours, exactly as it was written."""

    def __init__(self, currency: str, factor: float) -> None:
        self.currency = currency
        self.factor = factor
        self._ours, self._theirs = Fraction(str(factor)).as_integer_ratio()

    def to_theirs(self, floor: Micros) -> Micros:
        """A floor in their currency, rounded up so that a bid of just that meets `floor`."""
        return -(-floor * self._theirs // self._ours)

    def to_ours(self, price: Micros) -> Micros:
        """A price of theirs in our currency, rounded to the nearest micro."""
        return (2 * price * self._ours + self._theirs) // (2 * self._theirs)


Rates: TypeAlias = Mapping[str, Rate]  # By currency, without our own.
