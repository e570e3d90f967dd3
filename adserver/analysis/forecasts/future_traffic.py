"""The traffic to come, in cells: the page views of one kind while the same contracts run."""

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
    """`pages` has a row a period and a column a kind. Its cells may stand for dropped ones.

    `reach` is the page views on which each contract could be shown, and `scales` how much more of
    that the kept cells hold. A goal is scaled alike, so that thinning changes no contract's luck.
    """

    def __init__(
        self, book: ForecastContracts, audiences: Audiences, outlook: TrafficForecast
    ) -> None:
        self.book = book
        self.audiences = audiences
        self.wants = np.zeros((len(audiences.kinds), len(book.needs)), np.float32)
        for row, kind in zip(self.wants, audiences.kinds, strict=True):
            row[kind.positions] = 1
        volume, running = self._periods(outlook)
        blocks = (
            slice(at, at + _PERIODS_AT_ONCE) for at in range(0, len(volume), _PERIODS_AT_ONCE)
        )
        in_flight = sum(volume[block].T @ running[block] for block in blocks)
        self.reach = (in_flight * (audiences.mix @ self.wants)).sum(axis=0)
        totals = volume.sum(axis=1)
        of_draft = totals * (0 if book.draft is None else running[:, book.draft])
        factors = thinned(favouring(totals * running.any(axis=1), of_draft), _MOST_PERIODS)
        kept = factors > 0
        self.volume = volume[kept] * factors[kept, None]  # By period and part of the week.
        self.running = running[kept]
        self.ends = self._ends[kept]
        self.is_thinned = audiences.is_thinned or factors.max(initial=0) > 1
        self.pages = self._cells(self.volume @ audiences.mix)
        kept_reach = (self.running * (self.pages @ self.wants)).sum(axis=0)
        self.scales = kept_reach / np.maximum(self.reach, 1e-9)

    def _periods(self, outlook: TrafficForecast) -> tuple[Floats, NDArray[np.bool_]]:
        """Steps are joined where the same contracts run, between the same two edges of flights."""
        book = self.book
        marks = np.unique(np.concatenate((book.starts, book.ends, book.edges[-1:])))
        spans = np.searchsorted(marks, book.edges[1:])
        numbers: dict[tuple[int, bytes], int] = {}
        keys = zip(spans.tolist(), map(bytes, np.packbits(book.running, axis=1)), strict=True)
        period_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        firsts = np.unique(period_of, return_index=True)[1]
        self._ends = marks[spans[firsts]]
        cells = period_of * PARTS + outlook.part_of_week(book.edges[:-1])
        volume = sum_by(cells, outlook.pages(book.edges), len(numbers) * PARTS)
        return volume.reshape(-1, PARTS), book.running[firsts]

    def _cells(self, pages: Floats) -> Floats:
        running = self.running.astype(np.float32)
        kinds = self.audiences.kinds
        lots = np.array([len(kind.slots) for kind in kinds])
        gated = np.array([kind.slots.sum() > 1 for kind in kinds])
        claims = (running @ self.wants.T) * (lots + gated)
        pages = np.where(claims > 0, pages, 0)
        spare = (_MOST_ARCS - claims[pages > 0].sum()) / max(1, ((pages > 0) @ lots).sum())
        self.bands = int(np.clip(spare, _FEWEST_BANDS, _MOST_BANDS))
        if spare >= _FEWEST_BANDS:
            return pages
        # A cell matters as far as it is a large part of some contract's audience.
        shares = (running / np.maximum(self.reach, 1)).astype(np.float32)
        importance = pages * (shares @ self.wants.T)
        if (draft := self.book.draft) is not None:
            own = np.outer(running[:, draft], self.wants[:, draft])
            importance = favouring(importance, pages * own)
        arcs_a_cell = np.average(claims + self.bands * lots, weights=importance)
        self.is_thinned = True
        factors = thinned(importance.T.ravel(), _MOST_ARCS / arcs_a_cell)
        pages *= factors.reshape(pages.T.shape).T
        return pages
