"""Find the contracts that a trace never matched, for `campaigns.diagnosis` to say why."""

from collections.abc import Iterator

import numpy as np

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.diagnosis import NearestMisses
from adserver.campaigns.label_census import LabelCensus
from adserver.core.catalog import Candidates, Catalog
from adserver.core.quote import Quote

_MOST_KEPT = 2000


class MatchRecord:
    """A record of which contracts a trace has matched, with an even spread of its visits."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._census = LabelCensus(
            catalog.contracts,
            "the trace",
            ignore_case=catalog.ignore_case,
            on_other_key=" See --column",
        )
        self._unmatched = np.array([c.status == "active" for c in catalog.contracts], np.bool_)
        self._any_unmatched = True
        self._kept: list[Visit] = []
        self._visits = 0
        self._stride = 1

    def note(self, visit: Visit, quote: Quote, found: list[Candidates]) -> None:
        """Take in one page view, with each slot's eligible contracts."""
        self._census.note(visit.view)
        if not self._any_unmatched:
            return

        for each in found:
            self._unmatched[each.positions] = False
        if quote.sponsored:
            for name in quote.sponsored.matched:
                self._unmatched[self._catalog.position[name]] = False

        if self._visits % self._stride == 0:
            self._any_unmatched = bool(self._unmatched.any())
            self._kept.append(visit)
            if len(self._kept) == _MOST_KEPT:
                del self._kept[1::2]
                self._stride *= 2
        self._visits += 1

    def unmatched(self) -> dict[str, str]:
        """The nearest miss of each active contract that no slot was eligible for."""
        unmatched = np.flatnonzero(self._unmatched).tolist()
        if not (unmatched and self._kept):
            return {}
        misses = NearestMisses(self._catalog, unmatched, self._census)
        for visit in self._kept:
            misses.add(visit.view, visit.time)
        return {self._catalog.contracts[at].id: "; ".join(misses.reasons(at)) for at in unmatched}

    def near_misses(self) -> Iterator[str]:
        """Warnings of what the contracts that did match miss, or fail to exclude, by a spelling."""
        for contract, unmatched in zip(self._catalog.contracts, self._unmatched, strict=True):
            if contract.status == "active" and not unmatched:
                for miss in dict.fromkeys(self._census.near_misses(contract)):
                    yield f"contract {contract.id!r} has a near miss: {miss}"
