"""When in the week a contract with dayparts can run."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from adserver.core.catalog import Catalog, Floats
from adserver.core.learning.traffic import HOURS_A_WEEK, Forecast

_MONDAY = 4 * 24 * 60  # Its minute in a week counted from the epoch, which was a Thursday.


class OpenHours:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._groups: dict[tuple[str, tuple[tuple[int, int], ...]], list[int]] = {}
        for at, contract in enumerate(catalog.contracts):
            if contract.dayparts and contract.status == "active":
                spans = tuple(span for part in contract.dayparts for span in part.spans())
                zone = contract.timezone or catalog.timezone
                self._groups.setdefault((zone, spans), []).append(at)

    def slots(self, forecast: Forecast, edges: Floats) -> Floats:
        """The slots to expect while each contract can run: a row for each gap between `edges`.

        Zones are taken at their present offset, so summer time shows once it has begun.
        """
        times = np.clip(edges[:, None], self._catalog.starts, self._catalog.ends)
        times = np.clip(times, edges[0], edges[-1])
        so_far = forecast.until(times)
        for (zone, spans), members in self._groups.items():
            offset = datetime.fromtimestamp(forecast.now, ZoneInfo(zone)).utcoffset() or timedelta()
            so_far[:, members] = forecast.until(times[:, members], _open_share(spans, offset))
        return np.diff(so_far, axis=0)


@lru_cache(maxsize=1024)
def _open_share(spans: tuple[tuple[int, int], ...], offset: timedelta) -> Floats:
    minutes = np.zeros(60 * HOURS_A_WEEK, np.bool_)
    for first, length in spans:
        first += _MONDAY - offset // timedelta(minutes=1)
        minutes.put(np.arange(first, first + length), True, mode="wrap")
    shares: Floats = minutes.reshape(-1, 60).mean(axis=1)
    return shares
