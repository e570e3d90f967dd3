"""Why a contract is not serving, in words for the people who booked it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

from adserver.accounts.time_slicing import TimeSlicer
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.contract import Contract
from adserver.core.fields import labels
from adserver.core.page import PageView, Slot
from adserver.core.targeting import mask_of, positions_of
from adserver.ledger import traffic_sample

_HOURS_READ, _PAGES_AN_HOUR = 24, 128
_FEWEST_SLOTS = 20  # From which to blame the competition.


def in_its_terms(books: Books, contract: Contract, now: float) -> Iterator[str]:
    """What would keep it from any page at all."""
    zone = ZoneInfo(contract.timezone or books.catalog.timezone)
    start, end = contract.flight
    if contract.status != "active":
        yield f"It is {contract.status}."
    if now < start:
        yield f"Its flight starts on {_when(start, zone)}."
    elif now >= end:
        yield f"Its flight ended on {_when(end, zone)}."
    elif not contract.in_daypart(now, zone.key):
        local = datetime.fromtimestamp(now, zone)
        yield f"It is outside its hours: in {zone.key} it is {local:%A, %H:%M}."
    if not contract.creatives:
        yield "It has no creative."
    if contract.share_of_voice:
        return
    at, delivered = books.catalog.position[contract.id], books.accounts[contract.id].delivered
    if delivered >= contract.impressions:
        reached = f"It has reached its goal of {contract.impressions:,} impressions"
        only_better = contract.value_rules and not contract.hard_cap
        yield reached + (
            ", and takes only those that pay more than one it has." if only_better else "."
        )
    elif start <= now < end and books.paced[at] and delivered >= books.limits[at]:
        due = round(books.catalog.schedule.due_of(at, now))
        yield (
            f"It is ahead of its schedule, with {delivered:,} impressions where {due:,} are due. "
            "It goes on as more fall due."
        )
    if not (contract.base_cpm or contract.shortfall_cpm or contract.value_rules):
        yield "Its price is 0, so no slot is worth giving to it."


class RecentTraffic:
    """How a contract that is free to serve fares on the last day's sample of pages."""

    def __init__(self, catalog: Catalog, contract: Contract, now: float) -> None:
        self._catalog, self._contract, self._now = catalog, contract, now
        self._at = catalog.position[contract.id]
        others = (at for at in positions_of(catalog.sponsorships) if at != self._at)
        self._exclusive = mask_of(at for at in others if catalog.contracts[at].share_of_voice == 1)
        self._slots = self._matched = self._outbid = 0
        self._failed, self._sizes, self._sponsors = Counter[str](), Counter[str](), Counter[str]()
        self._labels = defaultdict[str, Counter[str]](Counter)

    async def read(self, documents: Mapping[str, bytes], slicer: TimeSlicer) -> None:
        for hour, names in traffic_sample.by_hour(documents).items():
            if hour >= self._now // traffic_sample.HOUR - _HOURS_READ:
                await slicer.pause()
                rows = traffic_sample.merged(map(documents.__getitem__, names), _PAGES_AN_HOUR).rows
                async for some in slicer.split(rows, 8):
                    for row in some:
                        self._add_page(traffic_sample.decode_shape(row.shape), row.bids)

    def obstacles(self, *, for_advertiser: bool) -> Iterator[str]:
        """An advertiser is told nothing of bids, sponsors or the site's labels."""
        if not self._slots:
            yield "No page has asked for an ad in the last day."
        elif not self._matched:
            always = [reason for reason, count in self._failed.items() if count == self._slots]
            for reason in always:
                mismatch, seen = self._mismatch(reason)
                commonest = ", ".join(label for label, _ in seen.most_common(5))
                yield mismatch + (
                    f" Pages send {commonest}." if seen and not for_advertiser else ""
                )
            if not always:
                yield "No slot sampled in the last day meets its targeting and sizes all at once."
        elif self._matched >= _FEWEST_SLOTS and not for_advertiser:
            if self._sponsors.total() == self._matched:
                names = " and ".join(sorted(self._sponsors))
                yield f"Every slot that it matches is sponsored by {names}."
            elif self._outbid == self._matched:
                yield "Exchanges bid more than its price for every sampled slot that it matches."

    def _add_page(self, shape: traffic_sample.SampledPage, bids: list[float | None]) -> None:
        eligibility, contract = self._catalog.eligibility, self._contract
        view = PageView(shape.slots, shape.labels)
        eligible = eligibility.by_slot(view, self._now)
        for slot, mask, bid in zip(view.slots, eligible, bids, strict=True):
            self._slots += 1
            if not mask >> self._at & 1:
                self._add_miss(view, slot)
                continue
            self._matched += 1
            if not (contract.value_rules or contract.share_of_voice):
                self._outbid += (bid or 0) > contract.base_cpm + contract.shortfall_cpm
            for at in positions_of(mask & self._exclusive):
                sponsor = self._catalog.contracts[at]
                fits = sum(other >> at & 1 for other in eligible)
                if not contract.share_of_voice and (sponsor.roadblock or fits == 1):
                    self._sponsors[sponsor.id] += 1
                    break

    def _add_miss(self, view: PageView, slot: Slot) -> None:
        eligibility = self._catalog.eligibility
        checks = eligibility.page_checks(view.targeting, None, slot.targeting)
        checks.append(("creative", eligibility.slot_check(slot)[1]))
        self._failed.update(reason for reason, passing in checks if not passing >> self._at & 1)
        self._sizes.update(slot.sizes)
        for key, value in view.labels_of(slot).items():
            self._labels[key.casefold()].update(labels(value))

    def _mismatch(self, reason: str) -> tuple[str, Counter[str]]:
        """In words, with what pages send instead."""
        if reason == "creative":
            return "No slot sampled in the last day fits any of its creatives.", self._sizes
        if reason == "excluded":
            return "Its exclusions rule out every page sampled in the last day.", Counter()
        key = reason.removeprefix("targeting:")
        if seen := self._labels.get(key.casefold()):
            return f"No page sampled in the last day has the “{key}” that it targets.", seen
        return f"It targets “{key}”, which no page sampled in the last day sends.", Counter()


def _when(time: float, zone: ZoneInfo) -> str:
    try:
        return f"{datetime.fromtimestamp(time, zone):%d %b %Y at %H:%M %Z}".lstrip("0")
    except (OverflowError, ValueError):
        return "a day beyond the calendar"
