"""Hard caps and frequency caps, as claims on meters. The server and replay share these rules."""

import hmac
import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from adserver.core.catalog import Catalog
from adserver.core.changes import DELIVERED
from adserver.core.contract import Contract
from adserver.core.page import PageView, Slot
from adserver.core.quote import Award
from adserver.core.targeting import flags_of
from adserver.store.meters import Claim, first_refused

# By contract, what a page would have to claim. None stands for a cap that cannot be kept.
Checks: TypeAlias = dict[str, list[Claim] | None]


class Caps:
    """With `hold_seconds`, an ad that waits for its beacon holds a place under the hard cap.

    With `only_video`, other ads are booked at once. They take no place, but respect those taken.
    """

    def __init__(
        self, secret: bytes, hold_seconds: int | None = None, *, only_video: bool = False
    ) -> None:
        self._only_video = only_video
        self._secret = secret
        self._hold_seconds = hold_seconds

    def viewer(self, user: str | None) -> str | None:
        """The pseudonym under which a user's windows are kept."""
        if not user:
            return None
        return hmac.digest(self._secret, b"user " + user.encode(), "sha256")[:12].hex()

    def checks(
        self, catalog: Catalog, view: PageView, viewer: str | None, now: float | None
    ) -> Checks:
        """For the page's contracts whose caps the books alone cannot answer for."""
        holding = catalog.hard_capped if self._hold_seconds else 0
        if holding and self._only_video:
            holding &= catalog.eligibility.with_video
        if not (capped := catalog.frequency_capped | holding):
            return {}
        capped &= catalog.eligibility.anywhere(view, now)
        positions = flags_of(capped, len(catalog.contracts)).nonzero()[0].tolist()
        return {
            c.id: None
            if c.frequency_cap and not viewer
            else self._claims(c, view.slots[0], view, viewer, now or 0)
            for c in map(catalog.contracts.__getitem__, positions)
        }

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
            key = f"seen/{contract.id}/{viewer}"
            claims.append(Claim(key, math.ceil(now + cap.seconds), cap.impressions))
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


def reached(
    checks: Checks, meter: Callable[[str], int], total: Callable[[str], int]
) -> dict[str, str]:
    """The contracts that may not be shown, each with the cap that says so."""
    barred = {}
    for contract_id, claims in checks.items():
        if claims is None:
            barred[contract_id] = "frequency_cap"
        elif (index := first_refused(claims, meter, total)) is not None:
            barred[contract_id] = name_of(claims[index])
    return barred


def name_of(claim: Claim) -> str:
    return "hard_cap" if claim.total else "frequency_cap"
