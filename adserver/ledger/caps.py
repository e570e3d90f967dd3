"""Hard caps and frequency caps, as claims on meters. The server and replay share these rules."""

import hmac
import math
from collections.abc import Iterable, Mapping

from adserver.core.catalog import Catalog
from adserver.core.changes import DELIVERED
from adserver.core.claims import Claim
from adserver.core.contract import Contract
from adserver.core.page import PageView, Slot
from adserver.core.quote import Award
from adserver.core.targeting import Mask, mask_of, positions_of

FREQUENCY_CAP, HARD_CAP = "frequency_cap", "hard_cap"


class Caps:
    """With `hold_seconds`, an ad that waits for its beacon holds a place under the hard cap.

    With `only_video`, other ads are booked at once. They take no place, but respect those taken.
    """

    def __init__(
        self, secret: bytes, hold_seconds: int | None = None, *, only_video: bool = False
    ) -> None:
        self._only_video = only_video
        self._hasher = hmac.new(secret, b"user ", "sha256")
        self._hold_seconds = hold_seconds

    def viewer(self, user: str) -> str:
        """The family of a user's frequency windows, one a contract. Its name is a pseudonym."""
        hasher = self._hasher.copy()
        hasher.update(user.encode())
        return f"viewer/{hasher.hexdigest()[:24]}/"

    def concern(
        self, catalog: Catalog, view: PageView, now: float | None
    ) -> tuple[bool, dict[int, Claim]]:
        """What the books cannot tell: whether the viewer's windows matter, and whose holds do."""
        holding = catalog.hard_capped if self._hold_seconds else 0
        if holding and self._only_video:
            holding &= catalog.eligibility.with_video
        if not (holding or catalog.frequency_capped):
            return False, {}
        matching, holds = catalog.eligibility.anywhere(view, now), {}
        for at in positions_of(holding & matching):
            if claim := self._hold(catalog.contracts[at], view.slots[0], now or 0):
                holds[at] = claim
        return bool(catalog.frequency_capped & matching), holds

    def claims(
        self, awards: Iterable[Award], view: PageView, viewer: str | None, now: float
    ) -> list[tuple[str, Claim]]:
        """What a page's winners have to claim, by contract. A roadblock counts once a page view."""
        winners = {a.contract.id: (a.contract, at) for at, a in enumerate(awards) if a.contract}
        return [
            (name, claim)
            for name, (contract, at) in winners.items()
            for claim in self._claims(contract, view.slots[at], view, viewer, now)
        ]

    def _claims(
        self, contract: Contract, slot: Slot, view: PageView, viewer: str | None, now: float
    ) -> list[Claim]:
        claims = []
        if contract.hard_cap:
            claims.append(self._hold(contract, slot, now) or under_goal(contract))
        if (cap := contract.frequency_cap) and viewer and contract.id not in view.on_page:
            window = viewer + contract.id, math.ceil(now + cap.seconds)
            claims.append(Claim(*window, cap.impressions, family=viewer, own_limit=True))
        return claims

    def hold(self, contract: Contract, slot: Slot, now: float) -> str | None:
        """The meter in which an ad served now waits for its beacon, if it does."""
        claim = self._hold(contract, slot, now) if contract.hard_cap else None
        return claim.key if claim and claim.amount else None

    def _hold(self, contract: Contract, slot: Slot, now: float) -> Claim | None:
        if not self._hold_seconds:
            return None
        if self._only_video and not any(creative.video for creative in contract.creatives):
            return None
        places = int(not self._only_video or slot.video is not None)
        # A period's meter outlasts its last beacon. Every live one counts, whatever a clock says.
        period, family = int(now // self._hold_seconds), f"held/{contract.id}/"
        expires, delivered = (period + 2) * self._hold_seconds, DELIVERED + contract.id
        return Claim(f"{family}{period}", expires, contract.impressions, places, family, delivered)


def under_goal(contract: Contract) -> Claim:
    delivered = DELIVERED + contract.id
    return Claim(delivered, 0, contract.impressions, amount=0, total=delivered)


def seen_enough(catalog: Catalog, view: PageView, windows: Mapping[str, int] | None) -> Mask:
    """Those at their frequency cap. Without a viewer's `windows`, no such cap can be kept."""
    if windows is None:
        return catalog.frequency_capped
    limits = catalog.frequency_caps
    reached = {name for name, count in windows.items() if count >= limits.get(name, math.inf)}
    return mask_of(map(catalog.position.__getitem__, reached.difference(view.on_page)))


def name_of(claim: Claim) -> str:
    return HARD_CAP if claim.total else FREQUENCY_CAP
