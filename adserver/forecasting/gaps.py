"""Tell the hours that a history is missing from those in which nobody came."""

import numpy as np
from numpy.typing import NDArray

from adserver.core.catalog import Floats
from adserver.core.learning.traffic import HOURS_A_WEEK
from adserver.forecasting.arrays import sum_by

_MISSED_PAGES = 10  # Chance alone does not keep so many away.
_LONG_SILENCE, _LONGEST_HABIT = 6, 96  # In hours.


def gaps(pages: Floats) -> NDArray[np.bool_]:
    """`pages` has the page views of each hour, from the first that had any.

    A silent hour is missing if it was busy in another week. So is a long silence at times that
    are busy on other days, unless it comes every week, as on a site that closes for the weekend.
    """
    hours, silent = np.arange(len(pages)), pages == 0
    of_week, of_day, day = hours % HOURS_A_WEEK, hours % 24, hours // 24
    busiest = np.zeros(HOURS_A_WEEK)
    np.maximum.at(busiest, of_week, pages)

    days_seen = sum_by(of_day, sum_by(day, pages)[day] > 0)
    usual = sum_by(of_day, pages) / np.maximum(1, days_seen)
    silence = np.cumsum(~silent)  # The same for neighbouring silent hours.
    length = sum_by(silence, silent)[silence]
    repeats = sum_by(of_week, silent & (length <= _LONGEST_HABIT), HOURS_A_WEEK)
    unusual = silent & ~((repeats > 1) & (busiest == 0))[of_week]
    missed = sum_by(silence, usual[of_day] * unusual)[silence]

    outage = silent & (busiest[of_week] >= _MISSED_PAGES)
    found: NDArray[np.bool_] = outage | (
        unusual & (length >= _LONG_SILENCE) & (missed >= _MISSED_PAGES)
    )
    return found
