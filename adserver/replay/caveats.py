"""What makes a replay's comparison mean less than it seems to."""

import math
from collections.abc import Iterator, Mapping, Sequence

from adserver.core.contract import Contract
from adserver.replay.census import listed
from adserver.replay.history import History
from adserver.replay.weights import Weights

_ENOUGH_OF_A_FLIGHT = 0.9
_MOST_NAMED = 20


def caveats(
    contracts: Sequence[Contract], history: History, weights: Weights, unmatched: Mapping[str, str]
) -> Iterator[str]:
    active = [contract for contract in contracts if contract.status == "active"]
    if not active or not history.pages:
        return
    first, last = history.first_time, history.readings[-1].time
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
