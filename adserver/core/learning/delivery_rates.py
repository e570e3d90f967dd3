"""Delivery rates: what each contract has booked, over what the plans said that it would win.

They correct for all that a plan leaves out: ads that never render, frequency caps, rivals on a
page.
"""

import numpy as np
from numpy.typing import NDArray

from adserver.core.books import Books
from adserver.core.changes import SLOTS
from adserver.core.fields import Floats

_HALF_LIFE = 0.25  # In flights.
# A contract counts as like all the others, and they as on plan, until this much speaks against it.
_PRIOR_WINS = 30
_PRIOR_SHARE_OF_GOAL = 0.05
_PRIOR_WINS_OF_ALL = 200
_RATE_RANGE = 0.05, 3.0


class DeliveryRates:
    """A running estimate of each contract's bookings for each planned win.

    `sums` has a column a contract and two rows: decaying sums of its bookings, and of its planned
    wins.
    """

    def __init__(self, sums: Floats) -> None:
        self.sums = sums
        self._last: tuple[Floats, NDArray[np.bool_], int, float] | None = None

    def update(self, books: Books, win_rates: Floats, flights: Floats, watched: float) -> Floats:
        """Compare the bookings since the last call with `win_rates`, and return the rates."""
        slots = books.totals[SLOTS]
        has_room = books.delivered < books.limits
        if self._last:
            delivered, had_room, slots_before, watched_before = self._last
            new_bookings = books.delivered - delivered
            new_planned_wins = win_rates * (slots - slots_before)
            fresh = np.array([new_bookings, new_planned_wins])
            kept = 0.5 ** ((watched - watched_before) / (_HALF_LIFE * flights))
            # A contract that stood at its limit says nothing about its price.
            informative = had_room & has_room & (win_rates > 0)
            self.sums = self.sums * kept + np.maximum(0, fresh) * informative
        self._last = books.delivered.copy(), has_room, slots, watched

        booked, planned = self.sums
        overall = (booked.sum() + _PRIOR_WINS_OF_ALL) / (planned.sum() + _PRIOR_WINS_OF_ALL)
        prior = _PRIOR_WINS + _PRIOR_SHARE_OF_GOAL * books.catalog.capacities
        rates: Floats = np.clip((booked + prior * overall) / (planned + prior), *_RATE_RANGE)
        return rates
