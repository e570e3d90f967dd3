"""The periods into which a plan cuts the future, and the slots that each contract has in them."""

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.core.calendar import OpenHours
from adserver.core.catalog import Catalog
from adserver.core.fields import Floats
from adserver.core.learning.traffic import VolumeForecast

_LEAST_GROWTH = 1.2


class Periods(Struct):
    """A plan's periods, with the slots expected in each.

    `open_slots` and `present` have a row a period and a column a contract.
    """

    edges: Floats
    slots: Floats  # Expected in each period.
    open_slots: Floats  # The part of those that falls in the contract's flight and dayparts.
    present: NDArray[np.bool_]  # Whether there are any.

    @property
    def begun(self) -> NDArray[np.bool_]:
        """Whether the contract is present in this period or an earlier one."""
        return np.logical_or.accumulate(self.present)

    @property
    def unfinished(self) -> NDArray[np.bool_]:
        """Whether the contract is present in this period or a later one."""
        return np.logical_or.accumulate(self.present[::-1])[::-1]


def period_edges(now: float, first: float, most: int, starts: Floats, ends: Floats) -> Floats:
    """The edges of up to `most` periods that cover these flights, the first about `first` long."""
    left = ends - now
    reach = min(left.max(), 2 * float(np.median(left)))  # One endless flight must not blur all.
    first = min(first, reach)
    count = int(min(most, 1 + np.ceil(np.log(reach / first) / np.log(_LEAST_GROWTH))))
    ahead = np.geomspace(first, reach, count)

    if count > 1:
        # Move each edge onto a flight's start or end, where one is near.
        marks = np.unique(np.concatenate((starts[starts > now] - now, left)))
        distance = np.abs(np.log(marks / ahead[:, None]))
        near = distance.min(axis=1) < np.log(ahead[1] / ahead[0]) / 2
        ahead[near] = marks[distance.argmin(axis=1)][near]
        ahead[0] = min(ahead[0], marks[0])

    ahead[-1] = left.max()
    return np.unique(now + np.append(ahead, 0))


class DaypartVolume:
    """A forecast's slots for each contract, counting only its flight and its dayparts."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._groups: dict[OpenHours, list[int]] = {}
        for at, contract in enumerate(catalog.contracts):
            hours = contract.open_hours(catalog.timezone)
            if hours and contract.status == "active":
                self._groups.setdefault(hours, []).append(at)

    def slots(self, forecast: VolumeForecast, edges: Floats) -> Floats:
        """The slots to expect while each contract can run: a row for each gap between `edges`.

        Visitors and dayparts both follow the local clock, so a clock change moves them together.
        """
        times = np.clip(edges[:, None], self._catalog.starts, self._catalog.ends)
        times = np.clip(times, edges[0], edges[-1])
        so_far = forecast.until(times)
        for hours, members in self._groups.items():
            share = hours.share_by_utc_hour(forecast.now)
            so_far[:, members] = forecast.until(times[:, members], share)
        return np.diff(so_far, axis=0)
