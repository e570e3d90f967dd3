"""Sums by group, which most of a forecast consists of."""

import numpy as np
from numpy.typing import ArrayLike

from adserver.core.catalog import Floats, Positions


def sum_by(groups: Positions, amounts: ArrayLike, count: int = 0) -> Floats:
    """For each group from 0, and at least `count` of them."""
    return np.bincount(groups, np.asarray(amounts), count).astype(np.float64, copy=False)
