"""The forecast of slots: a shape over the week, a level for the day, a surge for the hour."""

import math

import numpy as np
from msgspec import Struct, field

from adserver.core.calendar import DAY, HOUR, HOURS_A_WEEK, WEEK
from adserver.core.fields import Floats

_SHAPE_HALF_LIFE = 2 * WEEK
_SURGE_LASTS = 6 * HOUR
_SURPRISE = 1.5  # A spike or an outage teaches shape and level only as much as this factor would.
_NEW_NORMAL = 3.0  # Traffic that is off by this factor for a day has changed for good.
# An hour and a weekday count as average, and a level as usual, until this much speaks against it.
_PRIOR_SECONDS = 600.0
_PRIOR_HOURS = 6.0
_PRIOR_SLOTS = 50.0

_HOUR_EDGES = np.arange(HOURS_A_WEEK + 1) * HOUR
# Each hour of the week says something about the 12 either side, so no time zone need be known.
_APART = np.abs(np.subtract.outer(np.arange(HOURS_A_WEEK), np.arange(HOURS_A_WEEK)))
_NEARBY = np.maximum(0, 1 - np.minimum(_APART, HOURS_A_WEEK - _APART) / 12)


class VolumeForecast(Struct):
    """The slots to expect from `now` on: the usual week, scaled by a fading level and surge."""

    now: float
    rates: Floats  # Slots a second, for each hour of a week counted from the epoch.
    level: float  # The factors by which the last day and the last hour differed from those.
    surge: float

    def until(self, times: Floats, open_share: Floats | None = None) -> Floats:
        """The slots to expect from now to each time, in `open_share` of each hour of the week."""
        rates = self.rates if open_share is None else self.rates * open_share
        by_edge = np.concatenate(([0.0], np.cumsum(rates * HOUR)))
        ahead = np.maximum(0, times - self.now)
        fading = [-lasts * np.expm1(-ahead / lasts) for lasts in (DAY, _SURGE_LASTS)]

        weeks, rest = np.divmod(self.now % WEEK + np.array([ahead, *fading]), WEEK)
        so_far = np.interp(self.now % WEEK, _HOUR_EDGES, by_edge)
        usual, today, soon = weeks * by_edge[-1] + np.interp(rest, _HOUR_EDGES, by_edge) - so_far
        slots: Floats = usual + (self.level - 1) * today + (self.surge - self.level) * soon
        return slots


class _DecayingRatio(Struct):
    """The ratio of the slots that came to those that the shape predicted, in decaying sums."""

    came: float = 0.0
    foretold: float = 0.0

    def add(self, came: float, foretold: float, half_lives: float) -> None:
        kept = 0.5**half_lives
        weight = -math.expm1(-half_lives * math.log(2)) / (half_lives * math.log(2))
        self.came = self.came * kept + came * weight
        self.foretold = self.foretold * kept + foretold * weight

    def ratio(self, prior: float) -> float:
        return (self.came + prior * _PRIOR_SLOTS) / (self.foretold + _PRIOR_SLOTS)


class TrafficProfile(Struct):
    """The learned volume of traffic: its shape over the week, and how recent traffic compares.

    `slots` came in `seconds` of watching, for each hour of a week counted from the epoch.
    """

    slots: list[float] = field(default_factory=lambda: [0.0] * HOURS_A_WEEK)
    seconds: list[float] = field(default_factory=lambda: [0.0] * HOURS_A_WEEK)
    last_day: _DecayingRatio = field(default_factory=_DecayingRatio)
    last_hour: _DecayingRatio = field(default_factory=_DecayingRatio)
    astonished_for: float = 0.0  # Seconds that traffic was far off its level, less those near it.

    def record(self, since: float, until: float, slots: float) -> None:
        """Note `slots` that came between two times."""
        watched = _seconds_by_hour(until) - _seconds_by_hour(since)
        elapsed = until - since
        usual = watched * self._rates()

        foretold = slots
        credible = slots
        if sum(self.seconds) >= DAY:  # Until every hour has been seen, nothing is a surprise.
            foretold = float(usual.sum())
            expected = foretold * self.last_day.ratio(1)
            chance = 2 * math.sqrt(expected + 1)
            fewest = expected / _SURPRISE - chance
            most = expected * _SURPRISE + chance
            credible = min(max(slots, fewest), most)

        self.last_hour.add(slots, foretold, elapsed / HOUR)
        self.last_day.add(credible, foretold, elapsed / DAY)

        kept = 0.5 ** (elapsed / _SHAPE_HALF_LIFE)
        self.slots = (np.multiply(self.slots, kept) + credible * usual / usual.sum()).tolist()
        self.seconds = (np.multiply(self.seconds, kept) + watched).tolist()
        self._notice_new_normal(elapsed)

    def forecast(self, now: float, sold_rate: float = 0.0) -> VolumeForecast:
        """The forecast from now on. `sold_rate` is the slots a second that contracts need."""
        level = self.last_day.ratio(1)
        rates = self._rates()
        seen = np.tile(np.reshape(self.seconds, (7, 24)).any(axis=0), 7)
        if not seen.all() and sold_rate > rates.mean():
            # Less has come than was sold, so the hours seen so far were the quiet ones.
            rates[~seen] = 2 * sold_rate
        return VolumeForecast(now, rates, level, self.last_hour.ratio(level))

    def _rates(self) -> Floats:
        """Slots a second for each hour of the week.

        Each is the rate of that hour of the day, times how that part of the week differs.
        """
        slots = np.array(self.slots)
        seconds = np.array(self.seconds)
        mean = (slots.sum() + 1) / (seconds.sum() + 1)

        slots_by_hour = slots.reshape(7, 24).sum(axis=0)
        seconds_by_hour = seconds.reshape(7, 24).sum(axis=0)
        by_hour = (slots_by_hour + mean * _PRIOR_SECONDS) / (seconds_by_hour + _PRIOR_SECONDS)
        daily = np.tile(by_hour, 7)

        prior = mean * _PRIOR_HOURS * HOUR + _PRIOR_SLOTS
        rates: Floats = daily * (_NEARBY @ slots + prior) / (_NEARBY @ (daily * seconds) + prior)
        return rates

    def _notice_new_normal(self, elapsed: float) -> None:
        """Rescale the shape once traffic has been far off its level for a day."""
        surge = self.last_hour.ratio(self.last_day.ratio(1))
        ordinary = 1 / _NEW_NORMAL < surge < _NEW_NORMAL
        self.astonished_for = max(0, self.astonished_for + (-elapsed if ordinary else elapsed))
        if self.astonished_for > DAY:
            self.slots = [slots * surge for slots in self.slots]
            self.last_day = _DecayingRatio()
            self.last_hour = _DecayingRatio()
            self.astonished_for = 0.0


def _seconds_by_hour(time: float) -> Floats:
    """The seconds that each hour of the week has had since the epoch."""
    weeks, second = divmod(time, WEEK)
    seconds: Floats = weeks * HOUR + np.clip(second - _HOUR_EDGES[:-1], 0, HOUR)
    return seconds
