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
    contracts: Sequence[Contract], history: Timeline, weights: Weights, unmatched: Mapping[str, str]
) -> Iterator[str]:
    active = [contract for contract in contracts if contract.status == "active"]
    if not active or not history.pages:
        return
    first = history.first_time
    last = history.readings[-1].time
    for name, miss in list(unmatched.items())[:_MOST_NAMED]:
        yield f"contract {name!r} matched no slot. The nearest miss: {miss}"
    if others := list(unmatched)[_MOST_NAMED:]:
        yield f"nor did {listed(others)}; --json gives the nearest miss of each"
    if len(unmatched) == len(active):
        yield "no contract was eligible for any slot; check flights, targeting and sizes"
    elif first is None or last is None:
        if any(c.start or c.end or c.dayparts for c in active):
            yield "the trace has no times, so flights and dayparts are ignored and nothing is paced"
    elif cut := [c.id for c in active if 0 < _covered(c, first, last) < _ENOUGH_OF_A_FLIGHT]:
        yield (
            f"the trace covers only part of the flight of {listed(cut)}: the optimum and unpaced "
            "policies spend the whole goal on it, and paced ones do not"
        )
    by_user = [c.id for c in active if c.frequency_cap]
    if by_user and weights.is_sample:
        yield (
            f"a sample cannot tell how often one person came, so the frequency caps of "
            f"{listed(by_user)} are not applied, and live delivery may be lower"
        )
    elif by_user and not weights.has_users:
        yield f"with no user keys, the frequency caps of {listed(by_user)} bar every slot"
    if capped := [
        c.id for c in active if c.hard_cap or (c.frequency_cap and not weights.is_sample)
    ]:
        yield f"the caps of {listed(capped)} can keep any policy under the guaranteed bound"


def _covered(contract: Contract, first: float, last: float) -> float:
    start, end = contract.flight
    start = first if start == -math.inf else start
    return (min(end, last) - max(start, first)) / (end - start) if start < end < math.inf else 1


class PriceScale:
    """Compares the first bids with what contracts would pay for the same slots."""

    def __init__(self) -> None:
        self._bids: list[float] = []
        self._values: list[float] = []

    def note(self, view: PageView, found: list[Candidates]) -> None:
        if len(self._bids) < _SLOTS_COMPARED:
            for slot, each in zip(view.slots, found, strict=True):
                if slot.bid and len(each.values) and (best := each.values.max()):
                    self._bids.append(slot.bid)
                    self._values.append(to_cpm(best))

    def warning(self) -> str | None:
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
