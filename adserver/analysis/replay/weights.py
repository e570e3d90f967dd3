"""Turn a sample's weights into whole page views."""

from collections.abc import Iterable, Iterator

from adserver.analysis.traces.visit import MAX_WEIGHT, Visit
from adserver.core.catalog import Catalog
from adserver.errors import TraceError

_PARTS_OF_THE_FIRST_VISIT = 400


class Weights:
    """A converter of weighted visits into whole page views, which notes if a trace is a sample."""

    def __init__(self, catalog: Catalog) -> None:
        self.visits = 0
        self.weighted = False  # Whether any visit so far had a weight other than 1.
        self.mean = 1.0  # Of the weights so far.
        self.has_users = False
        self._has_floors = False
        self._catalog = catalog
        self._owed = 0.5  # So that the running total is rounded to the nearest.
        self._sponsorable = 0

    @property
    def is_sample(self) -> bool:
        """Whether the trace cannot tell how often one person came, as frequency caps need."""
        return self.weighted or (self._has_floors and not self.has_users)

    def copies(self, trace: Iterable[Visit]) -> Iterator[tuple[Visit, int]]:
        """Each visit with how many page views it makes. Fractions carry over to the next."""
        for visit in trace:
            self.visits += 1
            self.has_users = self.has_users or bool(visit.view.user)
            self._has_floors = self._has_floors or bool(visit.floors)
            self.mean += (visit.weight - self.mean) / self.visits
            if visit.weight == 1:
                yield visit, 1
                continue

            if not 0 < visit.weight <= MAX_WEIGHT:
                raise TraceError(f"weight: must be above 0 and up to {MAX_WEIGHT:,}")
            self.weighted = True
            whole, self._owed = divmod(self._owed + visit.weight, 1)
            count = int(whole)
            parts = min(count, self._parts(visit))
            for part in range(parts):
                yield visit, (count + part) // parts

    def _parts(self, visit: Visit) -> int:
        """Into how many parts to split a visit's copies.

        A sponsor's turn takes all of a part, so parts are small until there have been many.
        """
        catalog = self._catalog
        if not catalog.sponsorships:
            return 1
        if not catalog.sponsorships & catalog.eligibility.anywhere(visit.view, visit.time):
            return 1
        self._sponsorable += 1
        return max(1, _PARTS_OF_THE_FIRST_VISIT // self._sponsorable)
