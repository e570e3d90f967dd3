"""A trial of one contract on the last day's traffic sample, to say why it is not serving."""

from collections import Counter
from collections.abc import Mapping

from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.contract import Contract
from adserver.campaigns.diagnosis import NearestMisses
from adserver.campaigns.label_census import LabelCensus
from adserver.core.calendar import HOUR
from adserver.core.catalog import Catalog
from adserver.core.targeting import mask_of, positions_of
from adserver.ledger import traffic_sample
from adserver.ledger.traffic_sample import SampledPage

_HOURS_READ = 24
_PAGES_AN_HOUR = 128
_FEWEST_SLOTS = 20  # From which to blame the competition.


class RecentTraffic:
    """How one contract that is free to serve fares on the last day's sample of pages."""

    def __init__(self, catalog: Catalog, contract: Contract, now: float) -> None:
        self._catalog = catalog
        self._contract = contract
        self._now = now
        self._at = catalog.position[contract.id]
        self._census = LabelCensus(
            [contract], "the last day's traffic", ignore_case=catalog.ignore_case
        )
        self._misses = NearestMisses(catalog, [self._at], self._census)
        others = (at for at in positions_of(catalog.sponsorships) if at != self._at)
        self._exclusive = mask_of(at for at in others if catalog.contracts[at].share_of_voice == 1)

        # Of the sampled slots: all, those that it matches, and of those the ones that it loses.
        self._slots = 0
        self._matched = 0
        self._outbid = 0
        self._sponsors: Counter[str] = Counter()

    async def read(self, documents: Mapping[str, bytes], slicer: TimeSlicer) -> None:
        """Try the contract on the last day's pages among the sample's documents."""
        for hour, names in traffic_sample.by_hour(documents).items():
            if hour >= self._now // HOUR - _HOURS_READ:
                await slicer.pause()
                pieces = map(documents.__getitem__, names)
                rows = traffic_sample.merged(pieces, _PAGES_AN_HOUR).rows
                async for batch in slicer.split(rows, 8):
                    for row in batch:
                        self._add_page(traffic_sample.decode_page(row.shape), row.bids)

    def reasons(self, *, for_advertiser: bool) -> list[str]:
        """Why it gets no slot. An advertiser is told nothing of bids, sponsors or labels."""
        if not self._slots:
            return ["no page has asked for an ad in the last day"]
        if not self._matched:
            return self._misses.reasons(self._at, tell_of_traffic=not for_advertiser)
        if self._matched < _FEWEST_SLOTS or for_advertiser:
            return []
        if self._sponsors.total() == self._matched:
            names = " and ".join(sorted(self._sponsors))
            return [f"every slot that it matches is sponsored by {names}"]
        if self._outbid == self._matched:
            return ["exchanges bid more than its price for every sampled slot that it matches"]
        return []

    def _add_page(self, page: SampledPage, bids: list[float | None]) -> None:
        contract = self._contract
        view = page.view
        self._census.note(view)
        matching = self._misses.add(view, self._now, has_user_key=page.identified)
        self._slots += len(matching)
        if not any(matching):
            return

        eligible = self._catalog.eligibility.by_slot(view, self._now)
        for matches, mask, bid in zip(matching, eligible, bids, strict=True):
            if not matches:
                continue
            self._matched += 1
            if contract.share_of_voice:
                continue
            if not contract.value_rules:
                self._outbid += (bid or 0) > contract.base_cpm + contract.shortfall_cpm
            for at in positions_of(mask & self._exclusive):
                sponsor = self._catalog.contracts[at]
                if sponsor.roadblock or sum(other >> at & 1 for other in eligible) == 1:
                    self._sponsors[sponsor.id] += 1
                    break
