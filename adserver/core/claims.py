"""Claims on meters, which count what must not pass a limit: caps, and beacons that count once.

A meter's name that ends in "/" reads as the sum of its family: all live meters whose names begin
so.
"""

from collections.abc import Callable, Sequence

from msgspec import Struct

# No hold lasts this long, so a member that seems to was made by a clock that ran ahead.
FAMILY_HORIZON_SECONDS = 62 * 86_400


class Claim(Struct, array_like=True, frozen=True, gc=False):
    """A request to add `amount` to the meter `key`, unless that has reached `limit`.

    A meter returns to 0 at the `expires` of the claim that started it. All of its `family` count
    toward the limit, unless it has its `own_limit`. The running total `total` counts too.
    """

    key: str
    expires: int  # Epoch seconds.
    limit: int | None = None
    amount: int = 1
    family: str | None = None
    total: str | None = None
    own_limit: bool = False

    @property
    def limiting_meter(self) -> str:
        """The name of the meter or family whose reading is compared with the limit."""
        return self.key if self.own_limit else self.family or self.key


def first_refused(
    claims: Sequence[Claim], meter: Callable[[str], int], total: Callable[[str], int]
) -> int | None:
    """The index of the first claim that is at its limit, or None if all can be granted."""
    for index, claim in enumerate(claims):
        if claim.limit is not None:
            used = meter(claim.limiting_meter) + (total(claim.total) if claim.total else 0)
            if used >= claim.limit:
                return index
    return None
