"""What a trace leaves open where a floor kept the bid from being seen."""

import math
from typing import Any

from adserver.analysis.replay.simulation import Step
from adserver.analysis.traces.visit import Visit
from adserver.core.money import Micros, to_currency, to_micros


class HiddenBids:
    """A count of the slots whose bid a floor hid, and of what each policy may miss by them.

    Policies are run as if those bids were too low. A hidden bid matters only to a policy whose
    floor is under the one that hid it: the slot is then *open* for that policy.
    """

    def __init__(self, policies: int) -> None:
        self.slots = 0
        self.highest: Micros = 0  # Of all bids seen. It stands in for a floor that is infinite.
        self._unoffered = 0

        # By policy.
        self._open = [0] * policies
        self._open_unoffered = [0] * policies
        self._at_stake = [0] * policies

    def note(self, visit: Visit, copies: int, by_policy: list[list[Step]]) -> None:
        """Take in `copies` of a visit, with each policy's decisions on them."""
        for at, slot in enumerate(visit.view.slots):
            if slot.bid is not None:
                self.highest = max(self.highest, to_micros(slot.bid))
            elif hiding_floor := visit.hidden_under(at):
                self.slots += copies
                if hiding_floor == math.inf:
                    self._unoffered += copies
                for policy, steps in enumerate(by_policy):
                    self._note_open(policy, at, hiding_floor, steps)

    @property
    def bounded(self) -> bool:
        """Whether every hidden bid has an upper bound: its floor, or the highest bid seen."""
        return bool(self.highest or not self._unoffered)

    def report(self, policy: int, optimum_at_most: float | None) -> dict[str, Any] | None:
        """The `hidden_bids` part of one policy's report, or None if no bid was hidden."""
        if not self.slots:
            return None
        unoffered = self._open_unoffered[policy]
        at_stake = to_currency(self._at_stake[policy] + unoffered * self.highest)
        return {
            "slots": self.slots,
            "unoffered_slots": self._unoffered,
            "open_slots": self._open[policy],
            "at_stake": at_stake if self.highest or not unoffered else None,
            "optimum_at_most": optimum_at_most,
        }

    def _note_open(self, policy: int, at: int, hiding_floor: float, steps: list[Step]) -> None:
        ceiling = math.inf if hiding_floor == math.inf else to_micros(hiding_floor)
        for quote, _, count in steps:
            floor = quote.floors[at]
            if floor is not None and floor < ceiling:
                self._open[policy] += count
                if isinstance(ceiling, int):
                    self._at_stake[policy] += count * ceiling
                else:
                    self._open_unoffered[policy] += count
