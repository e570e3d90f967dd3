"""How many page views will come, which past ones they will be like, and how sure that is."""

import math
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from adserver.analysis.forecasts.arrays import sum_by
from adserver.analysis.forecasts.history import History
from adserver.analysis.forecasts.volume import PARTS, PARTS_A_DAY, most_believed, weekly_volume
from adserver.core.calendar import DAY, HOUR, HOURS_A_WEEK, WEEK, utc_offset, utc_offsets
from adserver.core.fields import Floats, Positions
from adserver.core.learning.traffic import VolumeForecast

_FEWEST_PAGES_A_PART = 10
_LEAST_WEIGHT = 1e-3  # Of a page in a spike.
_PRICE_HALF_LIFE = 2 * WEEK
_MOST_HALF_LIVES = 12
_HOURS_A_DAY_MAY_MISS = 2
_EIGHT_IN_TEN = 1.28  # Standard deviations.
# Days are taken to differ by this much, until the history has more than a few to say otherwise.
_USUAL_SPREAD = 0.15
_PRIOR_DAYS = 3
_DAYS_ALIKE = 3  # A busy or a quiet spell lasts about this long.

_MISSED_PAGES = 10  # Chance alone does not keep so many away.
_LONG_SILENCE = 6  # In hours.
_LONGEST_HABIT = 96  # In hours. A longer silence is no weekly closing.


class TrafficForecast:
    """The page views to expect at any time to come, learned from a history.

    `weights` is the history's, with spikes damped and old pages faded. `parts` has each past page's
    part of the week. `days_seen` leaves out the `days_missing`, which teach nothing.
    """

    def __init__(self, history: History, now: float, zone: ZoneInfo) -> None:
        self._zone = zone
        self._offset_now = utc_offset(now, zone)
        # A history of whole days runs on past its last date.
        since = float(history.times.min())
        until = max(now, float(history.times.max()))
        self._history = history
        self._until = until

        hours = (history.times // HOUR).astype(np.intp)
        first = int(hours.min())
        pages = sum_by(hours - first, history.weights, math.ceil(until / HOUR) - first)
        missing = gaps(pages)
        self._missing = HOUR * (first + np.flatnonzero(missing)).astype(np.float64)
        self._days_spanned = (until - since) / DAY
        self.days_missing = len(self._missing) / 24
        self.days_seen = max(1 / 24, self._days_spanned - self.days_missing)

        starts = HOUR * (first + np.arange(len(pages)))
        watched = np.minimum(until, starts + HOUR) - np.maximum(since, starts)
        seen = np.flatnonzero(~missing & (watched >= 60))
        volume = weekly_volume(self._hour_by_clock(first + seen), pages[seen], watched[seen] / HOUR)
        self._volume = VolumeForecast(now, volume / HOUR, level=1, surge=1)

        believed = most_believed(volume[self._hour_by_clock(hours) % HOURS_A_WEEK])
        damping = np.clip(believed / pages[hours - first], _LEAST_WEIGHT, 1)
        half_lives = np.minimum((until - history.times) / _PRICE_HALF_LIFE, _MOST_HALF_LIVES)
        self.weights = history.weights * damping * np.exp2(-half_lives)
        self.parts = self.part_of_week(history.times)

    def pages(self, edges: Floats) -> Floats:
        """The page views to expect between each two times."""
        shift = self._clock_shift(edges[:-1])
        by_end = self._volume.until(edges[1:] + shift)
        return np.maximum(0, by_end - self._volume.until(edges[:-1] + shift))

    def part_of_week(self, times: Floats) -> Positions:
        """Which of the week's PARTS each time falls in, by the site's clock."""
        return ((times + self._clock_shift(times)) % WEEK // (WEEK / PARTS)).astype(np.intp)

    def _hour_by_clock(self, hours: Positions) -> Positions:
        times = HOUR * hours.astype(np.float64)
        return ((times + self._clock_shift(times)) // HOUR).astype(np.intp)

    def _clock_shift(self, times: Floats) -> Floats:
        """How far the clock at each time is from today's. Readers keep their hours by the clock."""
        return utc_offsets(times, self._zone) - self._offset_now

    def mix(self, groups: Positions, count: int, factors: Floats | float = 1.0) -> Floats:
        """For each part of the week, the share of its page views in each of `count` groups.

        `groups` has each past page's group, and each page counts times its factor. A part that has
        hardly been seen goes by that time on other days, or else by all pages.
        """
        sums = sum_by(self.parts * count + groups, self.weights * factors, PARTS * count)
        totals = sum_by(self.parts, self.weights, PARTS)
        table = np.column_stack((sums.reshape(PARTS, count), totals))
        seen = sum_by(self.parts, np.ones(len(self.parts)), PARTS)

        def over_all_days(by_part: Floats) -> Floats:
            return np.tile(by_part.reshape(7, PARTS_A_DAY, -1).sum(axis=0), (7, 1))

        enough = over_all_days(seen) >= _FEWEST_PAGES_A_PART
        fallback = np.where(enough, over_all_days(table), table.sum(axis=0))
        table = np.where(seen[:, None] >= _FEWEST_PAGES_A_PART, table, fallback)
        shares: Floats = table[:, :-1] / table[:, -1:]
        return shares

    def uncertainty(self, counts: Floats) -> "Uncertainty":
        """How unsure a forecast is of something that each past page has `counts` of."""
        history = self._history
        days = int(self._days_spanned + 0.05)

        def by_day(times: Floats, amounts: Floats) -> Floats:
            return sum_by(((self._until - times) // DAY).astype(np.intp), amounts, days)[:days]

        daily = by_day(history.times, history.weights * counts)
        whole = by_day(self._missing, np.ones(len(self._missing))) <= _HOURS_A_DAY_MAY_MISS
        lag = 7 if days > 9 else 1
        both_whole = whole[lag:] & whole[:-lag]
        changes = np.log((daily[lag:] + 1) / (daily[:-lag] + 1))[both_whole]

        # One spike must not widen every range.
        most = 9 * np.median(changes**2) if len(changes) else 0
        squares = np.minimum(changes**2, most) / 2
        variance = (squares.sum() + _PRIOR_DAYS * _USUAL_SPREAD**2) / (len(squares) + _PRIOR_DAYS)
        if self.days_seen < 7:  # Some weekdays have not been seen.
            variance += _USUAL_SPREAD**2
        return Uncertainty(float(variance), self.days_seen, int(np.count_nonzero(counts)))


class Uncertainty:
    """The spread of a forecast, from how days differ and from how little has been seen."""

    def __init__(self, daily_variance: float, days_seen: float, pages_seen: int) -> None:
        self._daily = daily_variance
        self._of_level = daily_variance * min(1, _DAYS_ALIKE / days_seen) + 1 / (1 + pages_seen)

    def range(self, expected: float, days: float) -> list[int]:
        """The low and high ends around a count over so many days, to hold eight times in ten."""
        variance = self._daily * min(1, _DAYS_ALIKE / days) + self._of_level + 1 / (1 + expected)
        factor = math.exp(_EIGHT_IN_TEN * math.sqrt(variance))
        return [math.floor(expected / factor), math.ceil(expected * factor)]


def gaps(pages: Floats) -> NDArray[np.bool_]:
    """For each hour, whether it is missing from the history, as in an outage, or only quiet.

    `pages` has the page views of each hour, from the first that had any.

    A silent hour is missing if it was busy in another week. So is a long silence at times that
    are busy on other days, unless it comes every week, as on a site that closes for the weekend.
    """
    hours = np.arange(len(pages))
    silent = pages == 0
    of_week = hours % HOURS_A_WEEK
    of_day = hours % 24
    day = hours // 24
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
    long_silence = unusual & (length >= _LONG_SILENCE) & (missed >= _MISSED_PAGES)
    found: NDArray[np.bool_] = outage | long_silence
    return found
