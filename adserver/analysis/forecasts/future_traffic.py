"""The traffic to come, as a table of page views by period and page group.

A *period* is the time, between two starts or ends of flights, in which the same contracts run. A
*cell* of the table is the page views of one page group in one period.
"""

import numpy as np
from numpy.typing import NDArray

from adserver.analysis.forecasts.arrays import favouring, sum_by, thinned
from adserver.analysis.forecasts.audiences import Audiences
from adserver.analysis.forecasts.contracts import ForecastContracts
from adserver.analysis.forecasts.traffic_forecast import TrafficForecast
from adserver.analysis.forecasts.volume import PARTS
from adserver.core.fields import Floats

_MOST_PERIODS = 160
_PERIODS_AT_ONCE = 256  # A product turns flags into floats: gigabytes, for 10,000 flights.
_MOST_ARCS = 60_000
_FEWEST_BANDS = 6
_MOST_BANDS = 32


class FutureTraffic:
    """The page views to expect, thinned to as many cells as the solver can afford.

    `pages` has a row a period and a column a page group. Its cells may stand for dropped ones.
    `wants` has a row a page group and a column a contract, with 1 where the contract is a
    candidate.

    `reach` is the page views on which each contract could be shown, and `scales` how much more of
    that the kept cells hold. A goal is scaled alike, so that thinning changes no contract's luck.
    """

    def __init__(
        self, contracts: ForecastContracts, audiences: Audiences, traffic: TrafficForecast
    ) -> None:
        self.contracts = contracts
        self.audiences = audiences
        self.wants = np.zeros((len(audiences.page_groups), len(contracts.needs)), np.float32)
        for row, group in zip(self.wants, audiences.page_groups, strict=True):
            row[group.positions] = 1

        volume, running = self._periods(traffic)
        blocks = (
            slice(at, at + _PERIODS_AT_ONCE) for at in range(0, len(volume), _PERIODS_AT_ONCE)
        )
        in_flight = sum(volume[block].T @ running[block] for block in blocks)
        self.reach = (in_flight * (audiences.mix @ self.wants)).sum(axis=0)

        totals = volume.sum(axis=1)
        of_draft = totals * (0 if contracts.draft is None else running[:, contracts.draft])
        factors = thinned(favouring(totals * running.any(axis=1), of_draft), _MOST_PERIODS)
        kept = factors > 0
        self.volume = volume[kept] * factors[kept, None]  # By period and part of the week.
        self.running = running[kept]
        self.ends = self._ends[kept]
        self.is_thinned = audiences.is_thinned or factors.max(initial=0) > 1

        self.pages = self._thinned_cells(self.volume @ audiences.mix)
        kept_reach = (self.running * (self.pages @ self.wants)).sum(axis=0)
        self.scales = kept_reach / np.maximum(self.reach, 1e-9)

    def _periods(self, traffic: TrafficForecast) -> tuple[Floats, NDArray[np.bool_]]:
        """Each period's page views by part of the week, and the contracts that run in it.

        Steps are joined where the same contracts run, between the same two edges of flights.
        """
        contracts = self.contracts
        marks = np.unique(np.concatenate((contracts.starts, contracts.ends, contracts.edges[-1:])))
        spans = np.searchsorted(marks, contracts.edges[1:])
        numbers: dict[tuple[int, bytes], int] = {}
        keys = zip(spans.tolist(), map(bytes, np.packbits(contracts.running, axis=1)), strict=True)
        period_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        firsts = np.unique(period_of, return_index=True)[1]
        self._ends = marks[spans[firsts]]

        period_and_part = period_of * PARTS + traffic.part_of_week(contracts.edges[:-1])
        volume = sum_by(period_and_part, traffic.pages(contracts.edges), len(numbers) * PARTS)
        return volume.reshape(-1, PARTS), contracts.running[firsts]

    def _thinned_cells(self, pages: Floats) -> Floats:
        """The cells that some contract wants, thinned if need be. Also chooses `bands`."""
        running = self.running.astype(np.float32)
        page_groups = self.audiences.page_groups
        slot_groups = np.array([len(group.slots) for group in page_groups])
        has_several_slots = np.array([group.slots.sum() > 1 for group in page_groups])
        arcs = (running @ self.wants.T) * (slot_groups + has_several_slots)
        pages = np.where(arcs > 0, pages, 0)

        # The arcs that are left for each slot group go to its bands.
        spare = (_MOST_ARCS - arcs[pages > 0].sum()) / max(1, ((pages > 0) @ slot_groups).sum())
        self.bands = int(np.clip(spare, _FEWEST_BANDS, _MOST_BANDS))
        if spare >= _FEWEST_BANDS:
            return pages

        # A cell matters as far as it is a large part of some contract's audience.
        shares = (running / np.maximum(self.reach, 1)).astype(np.float32)
        importance = pages * (shares @ self.wants.T)
        draft = self.contracts.draft
        if draft is not None:
            own = np.outer(running[:, draft], self.wants[:, draft])
            importance = favouring(importance, pages * own)

        arcs_a_cell = np.average(arcs + self.bands * slot_groups, weights=importance)
        self.is_thinned = True
        factors = thinned(importance.T.ravel(), _MOST_ARCS / arcs_a_cell)
        pages *= factors.reshape(pages.T.shape).T
        return pages
