"""How many page views will come, which past ones they will be like, and how sure that is."""

import math

import numpy as np

from adserver.core.catalog import Floats, Positions
from adserver.core.learning.traffic import DAY, HOUR, HOURS_A_WEEK, WEEK, TrafficProfile
from adserver.forecasting.arrays import sum_by
from adserver.forecasting.history import History

PARTS_A_DAY = 8
PARTS = 7 * PARTS_A_DAY  # The audience may differ between these parts of the week.
_FEWEST_PAGES_A_PART = 10
_SPIKE = 1.5  # An hour of breaking news tells no more of the usual audience than one this busy.
_PRICE_HALF_LIFE = 2 * WEEK
_EIGHT_IN_TEN = 1.28  # Standard deviations.
# Days are taken to differ by this much, until the history has more than a few to say otherwise.
_USUAL_SPREAD, _PRIOR_DAYS = 0.15, 3
_DAYS_ALIKE = 3  # A busy or a quiet spell lasts about this long.


def part_of_week(times: Floats) -> Positions:
    return (times % WEEK // (WEEK / PARTS)).astype(np.intp)


class Outlook:
    """`weights` is the history's, with spikes damped and old pages faded."""

    def __init__(self, history: History, now: float) -> None:
        self._history, self._now = history, now
        self.days_seen = float(now - history.times.min()) / DAY
        hours = (history.times // HOUR).astype(np.intp)
        first = int(hours.min())
        pages = sum_by(hours - first, history.weights, math.ceil(now / HOUR) - first)
        self._volume = _profile(pages, first, history.times.min(), now).forecast(now)
        self._volume.rates *= _sharpening(pages, first, self._volume.rates)
        usual = HOUR * self._volume.rates[hours % HOURS_A_WEEK]
        damping = np.minimum(1, (_SPIKE * usual + 3 * np.sqrt(usual)) / pages[hours - first])
        self.weights = history.weights * damping * np.exp2((history.times - now) / _PRICE_HALF_LIFE)
        self.parts = part_of_week(history.times)

    def pages(self, edges: Floats) -> Floats:
        """The page views to expect between each two times."""
        return np.maximum(0, np.diff(self._volume.until(edges)))

    def mix(self, kinds: Positions, count: int, factors: Floats | float = 1.0) -> Floats:
        """For each part of the week, the share of each kind of page, each page times its factor.

        A part that has hardly been seen goes by that time on other days, or else by all pages.
        """
        sums = sum_by(self.parts * count + kinds, self.weights * factors, PARTS * count)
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

    def doubt(self, counts: Floats) -> "Doubt":
        """About a forecast of what each past page has `counts` of."""
        history, days = self._history, int(self.days_seen + 0.05)
        ago = ((self._now - history.times) // DAY).astype(np.intp)
        daily = sum_by(ago, history.weights * counts, days)[:days]
        lag = 7 if days > 9 else 1
        changes = np.log((daily[lag:] + 1) / (daily[:-lag] + 1))
        # One spike must not widen every range.
        squares = np.minimum(changes**2, 9 * np.median(changes**2) if len(changes) else 0) / 2
        variance = (squares.sum() + _PRIOR_DAYS * _USUAL_SPREAD**2) / (len(squares) + _PRIOR_DAYS)
        if self.days_seen < 7:  # Some weekdays have not been seen.
            variance += _USUAL_SPREAD**2
        return Doubt(float(variance), self.days_seen, int(np.count_nonzero(counts)))


class Doubt:
    def __init__(self, daily_variance: float, days_seen: float, pages_seen: int) -> None:
        self._daily = daily_variance
        self._of_level = daily_variance * min(1, _DAYS_ALIKE / days_seen) + 1 / (1 + pages_seen)

    def range(self, expected: float, days: float) -> list[int]:
        """Meant to hold eight times in ten."""
        variance = self._daily * min(1, _DAYS_ALIKE / days) + self._of_level + 1 / (1 + expected)
        factor = math.exp(_EIGHT_IN_TEN * math.sqrt(variance))
        return [math.floor(expected / factor), math.ceil(expected * factor)]


def _profile(pages: Floats, first_hour: int, since: float, now: float) -> TrafficProfile:
    """An hour that is silent, and was busy in another week, was an outage and teaches nothing."""
    profile, busiest = TrafficProfile(), np.zeros(HOURS_A_WEEK)
    np.maximum.at(busiest, (first_hour + np.arange(len(pages))) % HOURS_A_WEEK, pages)
    for hour, count in enumerate(pages.tolist(), first_hour):
        start, end = max(since, hour * HOUR), min(now, (hour + 1) * HOUR)
        if end - start >= 60 and (count or busiest[hour % HOURS_A_WEEK] < _FEWEST_PAGES_A_PART):
            profile.record(start, end, count)
    return profile


def _sharpening(pages: Floats, first_hour: int, rates: Floats) -> Floats:
    """The profile blurs one day into the next. Where the past weeks agree against it, they win."""
    hours = first_hour + np.arange(len(pages))
    cells = (
        hours[-1] - hours
    ) // HOURS_A_WEEK * PARTS + hours % HOURS_A_WEEK * PARTS // HOURS_A_WEEK
    size = (cells.max() // PARTS + 1) * PARTS
    came = sum_by(cells, pages, size).reshape(-1, PARTS)
    usual = sum_by(cells, HOUR * rates[hours % HOURS_A_WEEK], size).reshape(-1, PARTS)
    ratios = np.where(
        usual > 0, (came + _FEWEST_PAGES_A_PART) / (usual + _FEWEST_PAGES_A_PART), np.nan
    )
    ratios /= np.nanmedian(ratios, axis=1, keepdims=True)
    votes = np.vstack((np.minimum(ratios, _SPIKE), np.ones(PARTS)))
    factors: Floats = np.nanmedian(votes, axis=0).repeat(HOURS_A_WEEK // PARTS)
    return factors
