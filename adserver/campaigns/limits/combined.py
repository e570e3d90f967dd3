"""All limits together: who may not have a page, and what its winners have to claim."""

import hmac
from collections.abc import Iterable, Mapping, Sequence

from msgspec import Struct

from adserver.campaigns.contract import LIMITS, Contract, contracts_in
from adserver.campaigns.inventory import Slot
from adserver.campaigns.limits.base import Holding, Limit, LimitedPage, MeterReader
from adserver.core.catalog import Catalog
from adserver.core.claims import Claim
from adserver.core.eligibility import Barred
from adserver.core.quote import Award
from adserver.core.targeting import Mask, mask_of


class LimitClaim(Struct, gc=False):
    """A claim, with the contract that makes it and the limit that it keeps."""

    contract_id: str
    limit_name: str
    claim: Claim


class Limits:
    """The limits of one catalog's contracts. The server and replay share these rules."""

    def __init__(
        self,
        catalog: Catalog,
        holding: Holding | None = None,
        kinds: Iterable[type[Limit]] = LIMITS,
    ) -> None:
        self.catalog = catalog
        self.in_use: list[Limit] = []
        self.watched: Mask = 0  # The contracts for which `reached` has something to read.
        self.needing_viewer: Mask = 0  # Those that a page with no user key is closed to.

        for kind in kinds:
            having = {at: c for at, c in enumerate(contracts_in(catalog)) if getattr(c, kind.name)}
            if having:
                limit = kind(having, holding)
                self.in_use.append(limit)
                self.watched |= limit.watched
                if kind.needs_viewer:
                    self.needing_viewer |= mask_of(having)

    async def reached(
        self, eligible: Mask, page: LimitedPage, reader: MeterReader, totals: Mapping[str, int]
    ) -> Barred:
        """By each limit's name, those of the `eligible` contracts that it keeps off the page."""
        barred = {}
        for limit in self.in_use:
            if limit.needs_viewer and not page.viewer:
                barred[limit.name] = limit.watched
            elif watched := limit.watched & eligible:
                barred[limit.name] = await limit.reached(watched, page, reader, totals)
        return barred

    def claims(self, awards: Sequence[Award], page: LimitedPage) -> list[LimitClaim]:
        """The claims that a page's winners have to make. A roadblock counts once a page view."""
        if not self.in_use:
            return []
        slots_won = {award.contract.id: at for at, award in enumerate(awards) if award.contract}
        claims = []
        for contract_id, at in slots_won.items():
            for limit, contract in self._limits_of(contract_id):
                if claim := limit.claim(contract, page.view.slots[at], awards[at].price, page):
                    claims.append(LimitClaim(contract_id, limit.name, claim))
        return claims

    def held_meter(self, contract_id: str, slot: Slot, now: float) -> str | None:
        """The meter in which an ad that is served now waits for its beacon. A sale has only one."""
        for limit, contract in self._limits_of(contract_id):
            if meter := limit.held_meter(contract, slot, now):
                return meter
        return None

    def claims_at_beacon(self, contract_id: str) -> list[Claim]:
        """The claims that a sale has to make at its beacon, under the contract's present terms."""
        claims = [
            limit.claim_at_beacon(contract) for limit, contract in self._limits_of(contract_id)
        ]
        return [claim for claim in claims if claim]

    def _limits_of(self, contract_id: str) -> list[tuple[Limit, Contract]]:
        at = self.catalog.position.get(contract_id, -1)
        return [(limit, limit.contracts[at]) for limit in self.in_use if at in limit.contracts]


class Viewers:
    """The pseudonyms under which visitors' meters are kept, so that no user key is stored."""

    def __init__(self, secret: bytes) -> None:
        self._hasher = hmac.new(secret, b"user ", "sha256")

    def family_of(self, user: str | None) -> str | None:
        """The prefix that all of one user's meters share, or None without a user key."""
        if not user:
            return None
        hasher = self._hasher.copy()
        hasher.update(user.encode())
        return f"viewer/{hasher.hexdigest()[:24]}/"
