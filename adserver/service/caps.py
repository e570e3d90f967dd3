"""Hard caps and frequency caps, as claims that the store grants or refuses atomically."""

import hmac
import math
from collections.abc import Sequence

from adserver.core.changes import DELIVERED
from adserver.core.contract import Contract
from adserver.core.page import PageView
from adserver.core.targeting import flags_of
from adserver.service.replica import Replica
from adserver.store.base import Claim


class Caps:
    """With `hold_seconds`, an ad that waits for its beacon holds a place under the hard cap."""

    def __init__(self, replica: Replica, hold_seconds: int | None) -> None:
        self._replica = replica
        self._hold_seconds = hold_seconds

    def to_check(self, view: PageView, now: float) -> Sequence[Contract]:
        """The contracts for this page whose caps the books alone cannot answer for."""
        catalog = self._replica.engine.books.catalog
        capped = catalog.frequency_capped | (catalog.hard_capped if self._hold_seconds else 0)
        if not capped:
            return ()
        flags = flags_of(
            capped & catalog.eligibility.matching(view.targeting, now), len(catalog.contracts)
        )
        return [catalog.contracts[at] for at in flags.nonzero()[0].tolist()]

    async def reached(
        self, contracts: Sequence[Contract], user: str | None, now: float
    ) -> dict[str, str]:
        """Those that may not be shown now. With no user key, a frequency cap cannot be kept."""
        barred = {c.id: "frequency_cap" for c in contracts if c.frequency_cap and not user}
        claims = [(c, claim) for c in contracts for claim in self.claims(c, user, now)]
        keys = [key for _, claim in claims for key in (claim.key, claim.also) if key]
        counts = await self._replica.store.meters(keys, now) if keys else []
        used, totals = dict(zip(keys, counts, strict=True)), self._replica.engine.books.totals
        for contract, claim in claims:
            more = used.get(claim.also or "", 0) + totals.get(claim.total or "", 0)
            if claim.limit is not None and used[claim.key] + more >= claim.limit:
                barred[contract.id] = "hard_cap" if claim.total else "frequency_cap"
        return barred

    def claims(self, contract: Contract, user: str | None, now: float) -> list[Claim]:
        claims = []
        if contract.hard_cap:
            claims.append(self._hard_cap(contract, now))
        if contract.frequency_cap and user:
            cap = contract.frequency_cap
            pseudonym = hmac.digest(self._replica.store.secret, b"user " + user.encode(), "sha256")
            key = f"seen/{contract.id}/{pseudonym[:12].hex()}"
            claims.append(Claim(key, math.ceil(now + cap.seconds), cap.impressions))
        return claims

    def hold(self, contract: Contract, now: float) -> str | None:
        """The meter in which an ad served now waits for its beacon, if it does."""
        if contract.hard_cap and self._hold_seconds:
            return self._hard_cap(contract, now).key
        return None

    def _hard_cap(self, contract: Contract, now: float) -> Claim:
        if not self._hold_seconds:
            return under_goal(contract)
        limit, delivered = contract.impressions, DELIVERED + contract.id
        # A beacon lives for one period, so live holds date from this period or the last.
        period = int(now // self._hold_seconds)
        meter, last = _hold_meter(contract, period), _hold_meter(contract, period - 1)
        return Claim(meter, (period + 2) * self._hold_seconds, limit, also=last, total=delivered)


def under_goal(contract: Contract) -> Claim:
    meter, delivered = _hold_meter(contract, 0), DELIVERED + contract.id
    return Claim(meter, 0, contract.impressions, amount=0, total=delivered)


def _hold_meter(contract: Contract, period: int) -> str:
    return f"held/{contract.id}/{period}"
