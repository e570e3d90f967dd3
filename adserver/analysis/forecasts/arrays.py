"""Array helpers: sums by group, and thinning, which lets some parts stand for the others."""

import numpy as np
from numpy.typing import ArrayLike

from adserver.core.fields import Floats, Positions


def sum_by(groups: Positions, amounts: ArrayLike, count: int = 0) -> Floats:
    """The sum of the amounts in each group. Groups count from 0, and are at least `count`."""
    return np.bincount(groups, np.asarray(amounts), count).astype(np.float64, copy=False)


def thinned(importance: Floats, most: float) -> Floats:
    """A factor for each part: 0 to drop it, or how many like it it stands for. About `most` stay.

    Parts are taken at even steps through their summed importance, so neighbours share their luck.
    """
    if np.count_nonzero(importance) <= most:
        return (importance > 0).astype(np.float64)

    chances = importance / importance.sum() * most
    for _ in range(8):  # What the certain ones cannot use goes to the others.
        certain = chances >= 1
        chances = np.where(certain, 1, chances * (most - certain.sum()) / chances[~certain].sum())
    chances = np.minimum(chances, 1)

    taken = np.diff(np.floor(np.concatenate(([0], chances.cumsum())) + 0.5)) > 0
    factors: Floats = np.divide(1, chances, out=np.zeros(len(chances)), where=taken)
    return factors


def favouring(amounts: Floats, favoured: Floats) -> Floats:
    """An importance for `thinned`: half by each part's amount, and half by its `favoured` one."""
    importance: Floats = amounts / (amounts.sum() or 1) + favoured / (favoured.sum() or 1)
    return importance
