"""Past traffic in columns, from the server's own sample or from a trace."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import groupby
from random import Random
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from adserver.analysis.traces.visit import Visit
from adserver.core.calendar import DAY, HOUR
from adserver.core.fields import Floats
from adserver.core.learning.bids import BidCurve
from adserver.core.money import MAX_MICROS, MICROS_PER_CPM
from adserver.errors import TraceError
from adserver.ledger import traffic_sample
from adserver.ledger.traffic_sample import SampledPage, SampleRow
from adserver.visitors.privacy import usable_user

_PAGES_AN_HOUR_OF_A_TRACE = 512
_GOLDEN = (5**0.5 - 1) / 2


class History:
    """Past page views in columns, built from the time, weight and sample row of each.

    A *shape* is a page view without its time and bids: its slots and labels. Only the labels under
    `keys` are kept, so that pages that differ in no other are one shape.

    `times`, `weights`, `shape_of` and `slots` (their number) have an item a page, and `bids` and
    `hidden` one a slot. A history `by_dates` told no times of day, so its pages are spread over
    their days.
    """

    def __init__(
        self, pages: Iterable[tuple[float, float, SampleRow]], keys: Collection[str]
    ) -> None:
        self.shapes: list[SampledPage] = []
        self._keys = {key.casefold() for key in keys}
        self.other_labels: dict[str, Any] = {}  # One for each key that was not kept.
        self._shape_numbers: dict[bytes, int] = {}

        times = []
        weights = []
        shape_of = []
        floors: list[float] = []
        bids: list[float | None] = []
        for time, weight, row in pages:
            number = self._shape_numbers.get(row.shape)
            shape_of.append(self._shape_number(row.shape) if number is None else number)
            times.append(time)
            weights.append(weight)
            floors += row.floors
            bids += row.bids

        self.times = np.array(times, np.float64)
        self.weights = np.array(weights, np.float64)
        self.by_dates = _are_dates(self.times)
        if self.by_dates:
            self.times += DAY * _scattered(len(times))
        self.shape_of = np.array(shape_of, np.intp)
        self.slots = np.array([len(shape.slots) for shape in self.shapes], np.intp)[self.shape_of]

        shown = np.array(bids, np.float64)
        under = np.array(floors, np.float64)
        self.hidden: NDArray[np.bool_] = np.isnan(shown) & (under > 0)
        # As for a `BidCurve`: the best bid or, where that is hidden, the floor that it lay under.
        cpms = np.where(np.isnan(shown), under, shown)
        self.bids: Floats = np.minimum(cpms * MICROS_PER_CPM, MAX_MICROS)

    def guesses(self) -> Floats:
        """Three rows of bids, with the hidden ones at their likeliest, lowest and highest."""
        hidden = self.hidden
        shown = self.bids[~self.hidden & (self.bids > 0)]
        known = np.where(hidden, 0, self.bids)

        # A slot that was never offered is not taken to beat every bid and floor that was seen.
        most = self.bids[self.bids < MAX_MICROS].max(initial=0)
        guesses = np.array([known, known, np.minimum(self.bids, most)])

        if hidden.any() and len(shown):  # Drawn from what such pages fetch under such a floor.
            shapes = self.shape_of.repeat(self.slots)
            weights = self.weights.repeat(self.slots)
            curve = BidCurve(self.bids, hidden, weights, shapes, float(np.median(shown)))
            draws = _scattered(int(hidden.sum()))
            guesses[0, hidden] = curve.draw_under(self.bids[hidden], shapes[hidden], draws)
        return guesses

    def _shape_number(self, encoded: bytes) -> int:
        """The position in `shapes` of a shape not met before, once its other labels are gone."""
        shape = traffic_sample.decode_page(encoded)
        for key in shape.labels.keys() - self.other_labels.keys():
            if key.casefold() not in self._keys:
                self.other_labels[key] = shape.labels[key]
        shape.labels = self._kept_labels(shape.labels)
        shape.slots = [
            replace(slot, id=slot.placement, name=None, targeting=self._kept_labels(slot.targeting))
            if slot.name or slot.targeting
            else slot
            for slot in shape.slots
        ]

        reduced = traffic_sample.encode_page(shape)
        number = self._shape_numbers.get(reduced)
        if number is None:
            number = len(self.shapes)
            self._shape_numbers[reduced] = number
            self.shapes.append(shape)
        self._shape_numbers[encoded] = number
        return number

    def _kept_labels(self, labels: dict[str, Any]) -> dict[str, Any]:
        return {key: label for key, label in labels.items() if key.casefold() in self._keys}


def _are_dates(times: Floats) -> bool:
    """Whether times lie whole days apart, give or take summer time."""
    steps = np.diff(np.unique(times))
    if not len(steps) or steps.min() < DAY - HOUR:
        return False
    return bool(np.isin(steps % DAY, (0, HOUR, DAY - HOUR)).all())


def _scattered(count: int) -> Floats:
    """Numbers between 0 and 1 in no order, spread more evenly than random ones are."""
    return np.arange(1, count + 1, dtype=np.float64) * _GOLDEN % 1


def sampled_pages(
    documents: Mapping[str, bytes], most: int
) -> Iterator[tuple[float, float, SampleRow]]:
    """The time, weight and row of each page view in a stored sample, at `most` so many an hour."""
    for start, hour in traffic_sample.hours(documents, most):
        weight = hour.weight
        for row in hour.rows:
            yield start + row.second, weight, row


class TracePages:
    """A trace as the pages of a `History`, thinned at random to a few hundred an hour.

    After one pass, `end` is the time of its last visit.
    """

    def __init__(self, visits: Iterable[Visit]) -> None:
        self.end = 0.0
        self._visits = visits

    def __iter__(self) -> Iterator[tuple[float, float, SampleRow]]:
        random = Random(0)
        for _, visits in groupby(self._visits, self._hour):
            kept = list[Visit]()
            weight = 0.0
            for seen, visit in enumerate(visits):
                weight += visit.weight
                if seen < _PAGES_AN_HOUR_OF_A_TRACE:
                    kept.append(visit)
                elif (place := random.randrange(seen + 1)) < _PAGES_AN_HOUR_OF_A_TRACE:
                    kept[place] = visit

            scale = weight / sum(visit.weight for visit in kept)
            for visit in kept:
                yield visit.time or 0, visit.weight * scale, _as_row(visit)

    def _hour(self, visit: Visit) -> float:
        if visit.time is None:
            raise TraceError("a forecast needs a trace with times")
        self.end = max(self.end, visit.time)
        return visit.time // HOUR


def _as_row(visit: Visit) -> SampleRow:
    view = visit.view
    slots = [replace(slot, bid=None, header_bids=()) for slot in view.slots]
    identified = bool(usable_user(view.user, view.privacy))
    shape = traffic_sample.encode_page(SampledPage(slots, view.targeting, identified))
    floors = list(map(visit.hidden_under, range(len(slots))))
    return SampleRow(0, 0, shape, floors, [slot.bid for slot in view.slots])
