"""What makes a replay's comparison mean less than it seems to."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from adserver.analysis.replay.timeline import Timeline
from adserver.analysis.replay.weights import Weights
from adserver.campaigns.contract import Contract
from adserver.campaigns.inventory import PageView
from adserver.core.catalog import Candidates
from adserver.core.money import to_cpm
from adserver.inputs.typos import listed

_ENOUGH_OF_A_FLIGHT = 0.9
_MOST_NAMED = 20

_SLOTS_COMPARED = 2000
_LOWEST_RATIO = 1 / 100
_HIGHEST_RATIO = 20


def caveats(
    contracts: Sequence[Contract],
    timeline: Timeline,
    weights: Weights,
    unmatched: Mapping[str, str],
) -> Iterator[str]:
    """Warnings about a finished replay: unmatched contracts, flights cut short, and caps.

    `unmatched` has the nearest miss of each contract that matched no slot.
    """
    active = [contract for contract in contracts if contract.status == "active"]
    if not active or not timeline.pages:
        return

    for name, miss in list(unmatched.items())[:_MOST_NAMED]:
        yield f"contract {name!r} matched no slot. The nearest miss: {miss}"
    if others := list(unmatched)[_MOST_NAMED:]:
        yield f"nor did {listed(others)}; --json gives the nearest miss of each"

    first = timeline.first_time
    last = timeline.readings[-1].time
    if len(unmatched) == len(active):
        yield "no contract was eligible for any slot; check flights, targeting and sizes"
    elif first is None or last is None:
        if any(c.start or c.end or c.dayparts for c in active):
            yield "the trace has no times, so flights and dayparts are ignored and nothing is paced"
    elif partly_covered := [
        c.id for c in active if 0 < _covered(c, first, last) < _ENOUGH_OF_A_FLIGHT
    ]:
        yield (
            f"the trace covers only part of the flight of {listed(partly_covered)}: the optimum "
            "and unpaced policies spend the whole goal on it, and paced ones do not"
        )

    by_user = [c.id for c in active if c.frequency_cap]
    if by_user and weights.is_sample:
        yield (
            f"a sample cannot tell how often one person came, so the frequency caps of "
            f"{listed(by_user)} are not applied, and live delivery may be lower"
        )
    elif by_user and not weights.has_users:
        yield f"with no user keys, the frequency caps of {listed(by_user)} bar every slot"

    capped = [c.id for c in active if c.hard_cap or (c.frequency_cap and not weights.is_sample)]
    if capped:
        yield f"the caps of {listed(capped)} can keep any policy under the guaranteed bound"


def _covered(contract: Contract, first: float, last: float) -> float:
    """The share of a flight that lies between two times, or 1 for a flight with no end."""
    start, end = contract.flight
    if start == -math.inf:
        start = first
    if not start < end < math.inf:
        return 1
    return (min(end, last) - max(start, first)) / (end - start)


class PriceScale:
    """A check for bids in the wrong unit, which compares the first with contracts' values."""

    def __init__(self) -> None:
        self._bids: list[float] = []
        self._values: list[float] = []

    def note(self, view: PageView, found: list[Candidates]) -> None:
        """Take in a page view's bids, with each slot's eligible contracts."""
        if len(self._bids) < _SLOTS_COMPARED:
            for slot, each in zip(view.slots, found, strict=True):
                if not (slot.bid and len(each.values)):
                    continue
                if best := each.values.max():
                    self._bids.append(slot.bid)
                    self._values.append(to_cpm(best))

    def warning(self) -> str | None:
        """A warning if the median bid is far out of scale with the median value, or else None."""
        if not self._bids:
            return None
        bid = median(self._bids)
        value = median(self._values)
        if _LOWEST_RATIO < bid / value < _HIGHEST_RATIO:
            return None
        likely = "impression" if bid < value else "cpm-cents, cpm-micros or impression-micros"
        return (
            f"bids are far out of scale: the median is a CPM of {bid:g}, against {value:g} for "
            f"contracts; if they are in another unit, give --price-unit {likely}"
        )
