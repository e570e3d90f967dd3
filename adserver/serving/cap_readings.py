"""What the store says of the caps that concern one page."""

from adserver.core.eligibility import Barred
from adserver.core.page import PageView
from adserver.core.targeting import mask_of
from adserver.ledger.caps import FREQUENCY_CAP, HARD_CAP, Caps, seen_enough
from adserver.ledger.ledger import Ledger


class CapReadings:
    """They only keep floors true. A winner's own claim is what keeps a cap."""

    __slots__ = ("_near_cap", "_windows", "viewer")

    def __init__(self, viewer: str | None) -> None:
        self.viewer = viewer
        self._windows: dict[str, int] | None = None  # By contract: those at `_near_cap` or over.
        self._near_cap = 1

    async def take(self, ledger: Ledger, caps: Caps, view: PageView, now: float) -> Barred:
        catalog, barred = ledger.engine.books.catalog, {}
        has_windows, holds = caps.concern(catalog, view, now)
        if holds:
            # Totals from before the meters are read: a beacon moves a place from one to the other.
            totals = ledger.stored_totals
            room = {at: (c.limit or 0) - totals[c.total or ""] for at, c in holds.items()}
            held = await ledger.store.meters([claim.gauge for claim in holds.values()], now)
            barred[HARD_CAP] = mask_of(
                at for at, n in zip(holds, held, strict=True) if n >= room[at]
            )
        if has_windows:
            if self.viewer:
                self._near_cap = (catalog.lowest_frequency_cap + 1) // 2
                self._windows = await ledger.store.members(self.viewer, now, self._near_cap)
            barred[FREQUENCY_CAP] = seen_enough(catalog, view, self._windows)
        return barred

    def seen_at_most(self, contract_id: str) -> int:
        return (self._windows or {}).get(contract_id, self._near_cap - 1)
