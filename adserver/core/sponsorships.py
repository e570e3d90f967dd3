"""Sponsorships: contracts that take a share of matching page views before any auction."""

from msgspec import Struct

from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import MATCHED_PAGES
from adserver.core.contract import BaseContract
from adserver.core.page import BasePageView
from adserver.core.targeting import Mask, mask_of, positions_of

_MOST_CREDIT = 16.0  # So that one that was crowded out does not later take every page.
_DUE = 1 - 1e-9


class PageSponsors(Struct, gc=False):
    """The sponsorships that matched one page view, and the slots that they got."""

    matched: list[str]  # All that could have had it.
    by_slot: dict[int, str]

    @property
    def passed_over(self) -> list[str]:
        """The ids of the sponsorships that matched the page view and got no slot."""
        return [name for name in self.matched if name not in self.by_slot.values()]

    def keep_eligible(
        self, catalog: Catalog, view: BasePageView, now: float | None, closed: Mask
    ) -> None:
        """Drop the sponsorships that were paused, changed or capped during the auction."""
        fits = _fitting_slots(catalog, view, now, closed)
        self.by_slot = {
            slot: name
            for slot, name in self.by_slot.items()
            if slot in fits.get(catalog.position[name], ())
        }


class SponsorRotation:
    """The rotation that decides which sponsorships have their turn on a page view.

    Each matching page view adds a sponsorship's share to its credit, and a whole credit is a turn.

    Turns are thus spread evenly. Credit is spent before the auction, so pages in flight cannot all
    take the same turn, and each node keeps its own, so that each gives the share of its traffic.
    """

    def __init__(self) -> None:
        self._credits: dict[str, float] = {}

    def take(
        self, books: Books, view: BasePageView, now: float | None, closed: Mask, *, spend: bool
    ) -> PageSponsors | None:
        """Give slots to the sponsorships whose turn it is. None if no sponsorship matches.

        Without `spend`, the credits stay as they were.
        """
        catalog = books.catalog
        fits = _fitting_slots(catalog, view, now, closed)
        if not fits:
            return None
        contracts = {at: catalog.contracts[at] for at in fits}
        by_slot: dict[int, str] = {}
        shut_out = catalog.rivals_of(view.on_page, now)

        # A roadblock that is on the page already goes on without another turn.
        continuing = [at for at in fits if contracts[at].id in view.on_page]
        for at in continuing:
            by_slot |= dict.fromkeys(fits.pop(at), contracts.pop(at).id)

        credits = {at: self._credit(books, contract) for at, contract in contracts.items()}
        due = sorted((at for at in fits if credits[at] >= _DUE), key=lambda at: -credits[at])
        rivalry = catalog.rivalry(now)
        groups_on_page = set()
        for turn, at in enumerate(due):
            free = [slot for slot in fits[at] if slot not in by_slot]
            if not free or rivalry[at] in groups_on_page or shut_out >> at & 1:
                continue
            if not contracts[at].roadblock:  # It leaves the others their slots where it can.
                waiting = due[turn + 1 :]
                free = [min(free, key=lambda slot: sum(slot in fits[other] for other in waiting))]
            elif free != fits[at]:
                continue
            by_slot |= dict.fromkeys(free, contracts[at].id)
            groups_on_page.add(rivalry[at])
            credits[at] -= 1

        if spend:
            self._credits |= {contracts[at].id: credit for at, credit in credits.items()}
        return PageSponsors([contract.id for contract in contracts.values()], by_slot)

    def _credit(self, books: Books, contract: BaseContract) -> float:
        share = contract.share_of_voice or 0
        if (credit := self._credits.get(contract.id)) is None:  # Go on where the books left off.
            credit = (0.5 + share * books.totals.get(MATCHED_PAGES + contract.id, 0)) % 1
        return min(_MOST_CREDIT, credit + share)


def _fitting_slots(
    catalog: Catalog, view: BasePageView, now: float | None, closed: Mask
) -> dict[int, list[int]]:
    """By position in the catalog, the slots for which each sponsorship is eligible."""
    wanted = catalog.sponsorships & ~closed
    if view.on_page or view.passed_over:
        # A page view has one turn. A roadblock that had it goes on to the slots that come later.
        shown = [catalog.position[name] for name in view.on_page if name in catalog.position]
        roadblocks = mask_of(at for at in shown if catalog.contracts[at].roadblock)
        passed = (catalog.position[name] for name in view.passed_over if name in catalog.position)
        wanted &= roadblocks | ~(mask_of(shown) | mask_of(passed))

    fits: dict[int, list[int]] = {}
    eligible = catalog.eligibility.by_slot(view, now)
    for index, (slot, mask) in enumerate(zip(view.slots, eligible, strict=True)):
        for at in positions_of(wanted & mask):
            if slot.values is None or catalog.contracts[at].id in slot.values:
                fits.setdefault(at, []).append(index)
    return fits
