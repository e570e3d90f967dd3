"""Meters count what must not pass a limit: caps, and beacons that count once.

A name that ends in "/" reads as the sum of its family: all live meters whose names begin so.
"""

from collections.abc import Callable, Sequence

from msgspec import Struct

# No hold lasts this long, so a member that seems to was made by a clock that ran ahead.
FAMILY_HORIZON_SECONDS = 62 * 86_400


class Claim(Struct, array_like=True, frozen=True, gc=False):
    """Adds `amount` to the meter `key`, unless it has reached `limit`.

    A meter returns to 0 at the `expires` of the claim that started it. With `family`, that is what
    counts toward the limit. The running total `total` counts too.
    """

    key: str
    expires: int  # Epoch seconds.
    limit: int | None = None
    amount: int = 1
    family: str | None = None
    total: str | None = None

    @property
    def gauge(self) -> str:
        """The name to read for the limit."""
        return self.family or self.key


def first_refused(
    claims: Sequence[Claim], meter: Callable[[str], int], total: Callable[[str], int]
) -> int | None:
    """The index of a claim that is at its limit, if any is."""
    for index, claim in enumerate(claims):
        if claim.limit is not None:
            used = meter(claim.gauge) + (total(claim.total) if claim.total else 0)
            if used >= claim.limit:
                return index
    return None


class MemoryMeters:
    """Meters with no store, for replay. It books at once, so it has no families of holds."""

    def __init__(self) -> None:
        self._meters: dict[str, tuple[int, int]] = {}
        self._sweep_at = 1024

    def read(self, key: str, now: float) -> int:
        count, expires = self._meters.get(key, (0, 0))
        return count if expires > now else 0

    def add(self, claim: Claim, now: float) -> None:
        if not claim.amount:
            return
        count = self.read(claim.key, now)
        expires = self._meters[claim.key][1] if count else claim.expires
        self._meters[claim.key] = count + claim.amount, expires
        if len(self._meters) > self._sweep_at:
            self._meters = {key: meter for key, meter in self._meters.items() if meter[1] > now}
            self._sweep_at = max(1024, 2 * len(self._meters))
