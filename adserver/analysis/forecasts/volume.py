"""The page views to expect in each hour of the week: the day's shape, the week's, and a level.

The adaptive policy's profile learns as it goes, and takes a quiet weekend for a lasting drop.
With all the weeks at hand, each can be checked against the others.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adserver.analysis.forecasts.arrays import sum_by
from adserver.core.calendar import HOURS_A_WEEK
from adserver.core.fields import Floats, Positions

PARTS_A_DAY = 8
PARTS = 7 * PARTS_A_DAY  # Traffic and audience may differ between these parts of the week.
_SPIKE = 1.5  # Breaking news tells no more of the usual than a time that is this much busier.
# Traffic that is off by this factor for this many days has changed for good.
_NEW_NORMAL = 3
_DAYS_TO_TELL = 4
_LEVEL_HALF_LIFE = 2 * HOURS_A_WEEK
_PRIOR_PAGES = 10

_HOURS = np.arange(HOURS_A_WEEK)
_PART_OF_HOUR = _HOURS * PARTS // HOURS_A_WEEK


def weekly_volume(hours: Positions, pages: Floats, watched: Floats) -> Floats:
    """The page views to expect in each hour of a week, fitted to those of past hours.

    `pages` came in the `watched` share of each of the `hours`, which count from the epoch.
    """
    ago = hours[-1] - hours
    of_week = hours % HOURS_A_WEEK
    _, days = np.unique(ago // 24, return_inverse=True)
    daily = sum_by(days, pages) / sum_by(days, watched)
    pages = pages * _since_a_lasting_change(daily)[days]

    volume = _by_hour_of_day(hours % 24, days, pages, watched)[_HOURS % 24]
    _, weeks = np.unique(ago // HOURS_A_WEEK, return_inverse=True)
    part_of_history = weeks * PARTS + _PART_OF_HOUR[of_week]
    size = (weeks.max() + 1) * PARTS
    came, usual, seen = (
        sum_by(part_of_history, amounts, size).reshape(-1, PARTS)
        for amounts in (pages, watched * volume[of_week], watched)
    )
    volume *= _by_part(came, usual, seen)[_PART_OF_HOUR]

    fading = np.exp2(-sum_by(days, ago) / np.bincount(days) / _LEVEL_HALF_LIFE)
    volume *= _level(sum_by(days, pages), sum_by(days, watched * volume[of_week]), fading)
    return volume


def most_believed(usual: Floats) -> Floats:
    """The most page views that chance explains where `usual` are expected. More are a spike."""
    most: Floats = _SPIKE * usual + 3 * np.sqrt(usual)
    return most


def _since_a_lasting_change(daily: Floats) -> Floats:
    """A factor for each day, latest first, that brings those before a launch or a loss to scale."""
    factors = np.ones(len(daily))
    widest = float(_NEW_NORMAL)
    daily = daily + 1 / 24  # One more page a day, so that none is empty.
    for count in range(_DAYS_TO_TELL, len(daily) - _DAYS_TO_TELL + 1):
        since = daily[:count]
        before = daily[count:][:7]
        apart = max(since.min() / before.max(), before.min() / since.max())
        if apart > widest:
            factors = np.ones(len(daily))
            widest = apart
            factors[count:] = np.median(since) / np.median(before)
    return factors


def _by_hour_of_day(of_day: Positions, days: Positions, pages: Floats, watched: Floats) -> Floats:
    """The mean volume of each hour of the day, its busiest day held near its second busiest."""
    table = sum_by(days * 24 + of_day, pages, (days.max() + 1) * 24).reshape(-1, 24)
    if len(table) > 2:
        table = np.minimum(table, most_believed(np.sort(table, axis=0)[-2]))
    # An hour that was hardly watched goes by the others.
    mean = pages.sum() / watched.sum()
    trust = 0.01
    means: Floats = (table.sum(axis=0) + trust * mean) / (sum_by(of_day, watched, 24) + trust)
    return means


def _by_part(came: Floats, usual: Floats, seen: Floats) -> Floats:
    """A factor for each part of the week, by which its volume differs from the usual day's.

    Each argument has a row a week. Every week votes, and so do the twelve hours on either side.
    """
    ratios = np.where(seen > 0, came / np.maximum(usual, 1e-9), np.nan)
    reach = PARTS_A_DAY // 2
    ring = np.pad(ratios, ((0, 0), (reach, reach)), mode="wrap")
    around = sliding_window_view(ring, 2 * reach + 1, axis=1).swapaxes(0, 1).reshape(PARTS, -1)
    nearby = np.ones(PARTS)
    known = ~np.isnan(around).all(axis=1)
    nearby[known] = np.nanmedian(around[known], axis=1)

    votes = np.where(seen > 0, (came + _PRIOR_PAGES * nearby) / (usual + _PRIOR_PAGES), np.nan)
    lone = np.count_nonzero(seen, axis=0) == 1  # No other week can confirm a spike.
    votes[:, lone] = np.minimum(votes[:, lone], _SPIKE * np.maximum(nearby[lone], 1))
    factors: Floats = np.nanmedian(np.vstack((votes, nearby)), axis=0)
    return factors


def _level(came: Floats, usual: Floats, fading: Floats) -> float:
    """The factor by which traffic now stands above the usual, from each day's page views.

    Recent days count most, and no one day can move it far.
    """
    level = 1.0
    for _ in range(4):
        believed = np.clip(came, level * usual / _SPIKE, most_believed(level * usual))
        level = float(fading @ believed / (fading @ usual or 1))
    return level
