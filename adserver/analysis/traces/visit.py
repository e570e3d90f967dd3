"""The visit, which is the unit of a trace: any iterable of visits is one."""

import math
from collections.abc import Sequence

from msgspec import Struct

from adserver.campaigns.inventory import PageView

LATEST_TIME = 4_102_444_800  # The year 2100. A later time is in the wrong unit.
MAX_WEIGHT = 1_000_000_000


class Visit(Struct, gc=False):
    """One page view of a trace, whose slots carry the highest exchange bid."""

    time: float | None  # Epoch seconds.
    view: PageView
    weight: float = 1.0  # How many page views it stands for, in a sample.
    # By slot, where known. A slot with a floor and no bid may have had one under that floor.
    floors: Sequence[float] = ()  # Infinite where the slot was not offered.

    def hidden_under(self, at: int) -> float:
        """The floor that may have hidden the bid of slot `at`, or 0 if none can have."""
        return self.floors[at] if self.floors and self.view.slots[at].bid is None else 0.0


def recorded_floor(bid: float | None, floor: float | None, *, hidden: bool) -> float:
    """A slot's item in `Visit.floors`, from what a file says of it. Raises ValueError."""
    if hidden and bid is not None:
        raise ValueError("is true, but the slot has a bid")
    if hidden:
        return math.inf if floor is None else floor
    return 0.0 if bid is None else floor or 0.0
