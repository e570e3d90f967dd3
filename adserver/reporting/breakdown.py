"""Sums over days, by any of what a sale records."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from adserver.core.money import to_currency
from adserver.ledger.sums import DIMENSIONS, read_detail

BY = "day", "source", "advertiser", "contract", "creative", "slot", "size", "exchange", "bidder"
MEASURES = "impressions", "rendered", "viewable", "clicks", "revenue"


class Breakdown:
    """Takes one day at a time, so that a long range needs no more memory than its rows."""

    def __init__(
        self, by: Sequence[str], only: Mapping[str, str], advertisers: Mapping[str, str]
    ) -> None:
        self._by, self._only, self._advertisers = by, only, advertisers
        self._sums: defaultdict[tuple[str, ...], Counter[str]] = defaultdict(Counter)

    def add_day(self, day: str, brief: Mapping[str, int], details: Mapping[str, int]) -> None:
        for measure, labels, amount in _parts(brief, details):
            source, name = labels["source"], labels["name"]
            labels["day"] = day
            labels["contract"] = name if source == "contract" else ""
            labels["exchange"] = name if source == "exchange" else ""
            labels["advertiser"] = self._advertisers.get(labels["contract"], "")
            if all(labels[key] == wanted for key, wanted in self._only.items()):
                self._sums[tuple(labels[key] for key in self._by)][measure] += amount

    def rows(self) -> list[dict[str, Any]]:
        return [
            dict(zip(self._by, labels, strict=True))
            | {measure: sums[measure] for measure in MEASURES}
            | {"revenue": to_currency(sums["revenue"])}
            for labels, sums in sorted(self._sums.items())
        ]


def _parts(
    brief: Mapping[str, int], details: Mapping[str, int]
) -> Iterator[tuple[str, dict[str, str], int]]:
    """The details, then what they leave of the day: adjustments, and sales of older releases."""
    rest = Counter(brief)
    for key, amount in details.items():
        measure, labels = read_detail(key)
        rest[f"{measure}/{labels['source']}/{labels['name']}"] -= amount
        yield measure, labels, amount
    for key, amount in rest.items():
        if amount:
            measure, source, name = key.split("/")
            yield measure, dict.fromkeys(DIMENSIONS, "") | {"source": source, "name": name}, amount
