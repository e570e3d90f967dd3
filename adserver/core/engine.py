"""The decision, in two steps around the auction: `quote` the floors, then `settle` the bids."""

from collections.abc import Sequence

from adserver.core import proof
from adserver.core.books import Books
from adserver.core.catalog import NO_CANDIDATES, Candidates
from adserver.core.changes import (
    MATCHED_PAGES,
    PAGE_BOUNDS,
    PAGES,
    SLACK,
    SLOTS,
    SPONSORED_PAGES,
    UNOFFERED,
    UNRENDERED,
    Changes,
)
from adserver.core.eligibility import NOBODY, Barred
from adserver.core.matching import (
    ContractOption,
    Offer,
    Pick,
    best_assignment,
    best_worth,
    marginal_floors,
    shortlists,
)
from adserver.core.money import MAX_MICROS, NOISE, Micros
from adserver.core.page import BasePageView
from adserver.core.policies import Policy, PrimalDual
from adserver.core.quote import Award, MinimumFloors, Quote, Settlement
from adserver.core.sponsorships import SponsorRotation
from adserver.core.targeting import Mask

_PAPER = PrimalDual()


class Engine:
    def __init__(self, books: Books, policy: Policy, minimum: MinimumFloors | None = None) -> None:
        self.books = books
        self.minimum = minimum or MinimumFloors()
        self._turns = SponsorRotation()
        self.use(policy)

    def use(self, policy: Policy) -> None:
        self.policy = policy
        books = self.books
        if books.paces_by_default != policy.paces_by_default:
            books.paces_by_default = policy.paces_by_default
            books.use(books.catalog)

    def quote(
        self, view: BasePageView, now: float | None, barred: Barred = NOBODY, *, trial: bool = False
    ) -> Quote:
        """Price each slot for the exchange. Books nothing. A `trial` uses no sponsor's turn."""
        quote = Quote(view, now, barred)
        if self.books.catalog.sponsorships:
            closed = self._closed(quote)
            quote.sponsored = self._turns.take(self.books, view, now, closed, spend=not trial)
        self._rank(quote)
        floors = marginal_floors(quote.ranking)
        if self.policy.guarantee is not None and quote.ranking is not quote.paper_ranking:
            # The paper's step has to stay possible, so its bids must come back too.
            floors = list(map(min, floors, marginal_floors(quote.paper_ranking)))
        for at, slot in enumerate(view.slots):
            floor = max(floors[at], self.minimum.of(slot.placement))
            quote.floors.append(floor if floor <= MAX_MICROS else None)
        for at in quote.sponsored.by_slot if quote.sponsored else ():
            quote.floors[at] = None
            quote.withheld = quote.withheld + 1
        return quote

    def choose(self, quote: Quote, offers: Sequence[Offer]) -> Settlement:
        """Pick the winners by the books of now, from offers that meet the floors."""
        books = self.books
        gamma = self.policy.guarantee
        if quote.version != books.version:
            self._rank(quote)
            quote.reranked = True

        plan = best_assignment(quote.ranking, offers)
        bound = papers = plan.worth
        if departs := quote.ranking is not quote.paper_ranking:
            bound = papers = best_worth(quote.paper_ranking, offers)
            regret = papers - sum(map(self._worth, plan.picks))
            if gamma is not None and not proof.can_afford(books, gamma, regret):
                plan = best_assignment(quote.paper_ranking, offers)
        if quote.reranked or (departs and gamma is None):
            bound = self._bound_with_hidden_bids(quote, offers, bound)
        slack = 0.0 if gamma is None else bound - papers
        awards = list(map(self._award, plan.picks))
        for at, name in quote.sponsored.by_slot.items() if quote.sponsored else ():
            awards[at] = Award(None, books.catalog.contracts[books.catalog.position[name]])
        return Settlement(awards, round(bound), round(slack))

    def settle(
        self, quote: Quote, offers: Sequence[Offer], changes: Changes | None = None
    ) -> Settlement:
        """Choose, book and learn in one step."""
        settlement = self.choose(quote, offers)
        self.count_page(quote, settlement, changes)
        for award in settlement.awards:
            if award.contract or award.offer:
                self.book(award.contract_id, award.price, award.worth, changes)
        self.policy.observe(self.books, quote, offers)
        return settlement

    def count_page(self, quote: Quote, settlement: Settlement, changes: Changes | None) -> None:
        """Enter a page view, and the part of its bound that no sale will bring with it."""
        books = self.books
        books.count(PAGES, 1, changes)
        books.count(SLOTS, len(quote.floors), changes)
        if unoffered := quote.floors.count(None) - quote.withheld:
            books.count(UNOFFERED, unoffered, changes)
        if quote.sponsored:
            for name in quote.sponsored.matched:
                books.count(MATCHED_PAGES + name, 1, changes)
            for name in set(quote.sponsored.by_slot.values()).difference(quote.view.on_page):
                books.count(SPONSORED_PAGES + name, 1, changes)
        if unsold := settlement.bound - sum([award.worth for award in settlement.awards]):
            books.count(PAGE_BOUNDS, unsold, changes)
        if settlement.slack:
            books.count(SLACK, settlement.slack, changes)

    def book(
        self, contract_id: str | None, price: Micros, worth: Micros, changes: Changes | None
    ) -> Micros:
        """Enter a sale to a contract, which moves β, or to an exchange. Returns what it adds."""
        self.books.count(PAGE_BOUNDS, worth, changes)
        if contract_id is not None:
            return self.books.deliver(contract_id, price, changes)
        self.books.sell(price, changes)
        return price

    def defer(self, worth: Micros, changes: Changes | None) -> None:
        """Note a sale that will be booked at its beacon, if that comes."""
        self.books.count(UNRENDERED, worth, changes)

    def resume(
        self, contract_id: str | None, price: Micros, worth: Micros, now: float, changes: Changes
    ) -> None:
        """Undo `defer`, just before `book`. What the score has lost meanwhile is slack."""
        books = self.books
        books.advance(now)
        books.count(UNRENDERED, -worth, changes)
        at = books.catalog.position.get(contract_id or "")
        if at is not None and self.policy.guarantee is not None:
            score = max(0, books.score(at, price + books.catalog.shortfalls.item(at)))
            if (lost := worth - round(score)) > 0:
                books.count(SLACK, lost, changes)

    def candidates(self, quote: Quote, closed: Mask = 0) -> list[Candidates]:
        """Each slot's, once sponsorships have taken their slots and shut their rivals out."""
        catalog = self.books.catalog
        taken = quote.sponsored.by_slot if quote.sponsored else {}
        if taken or quote.view.on_page:
            closed |= self.shut_out(quote)
        found = catalog.candidates(quote.view, quote.now, closed)
        return (
            [NO_CANDIDATES if at in taken else f for at, f in enumerate(found)] if taken else found
        )

    def shut_out(self, quote: Quote) -> Mask:
        """The rivals of this page's sponsors, and of what it shows already."""
        sponsors = quote.sponsored.by_slot.values() if quote.sponsored else ()
        return self.books.catalog.rivals_of({*sponsors, *quote.view.on_page}, quote.now)

    def _closed(self, quote: Quote) -> Mask:
        closed = self.books.capped
        for mask in quote.barred.values():
            closed |= mask
        return closed

    def _worth(self, pick: Pick) -> float:
        if isinstance(pick, ContractOption):
            return max(0.0, self.books.score(pick.position, pick.value))
        return pick.price if pick else 0

    def _award(self, pick: Pick) -> Award:
        if isinstance(pick, ContractOption):
            contract = self.books.catalog.contracts[pick.position]
            price = int(pick.value) - self.books.accounts[contract.id].shortfall
            return Award(None, contract, price, round(self._worth(pick)))
        return Award(pick, None, pick.price, pick.price) if pick else Award()

    def _rank(self, quote: Quote) -> None:
        books = self.books
        policy = self.policy
        books.advance(quote.now)
        catalog = books.catalog
        closed = self._closed(quote)
        if quote.catalog is not catalog or quote.closed != closed:
            if quote.sponsored and quote.catalog:
                quote.sponsored.keep_eligible(catalog, quote.view, quote.now, closed)
            quote.candidates = self.candidates(quote, closed)
            quote.catalog = catalog
            quote.closed = closed
        quote.version = books.version
        found = quote.candidates
        now = quote.now
        rivalry = catalog.rivalry(quote.now)
        quote.ranking = quote.paper_ranking = shortlists(
            found, lambda each: _PAPER.scores(books, each, now), rivalry
        )
        if type(policy) is not PrimalDual:
            quote.ranking = shortlists(found, lambda each: policy.scores(books, each, now), rivalry)

    def _bound_with_hidden_bids(self, quote: Quote, offers: Sequence[Offer], seen: float) -> float:
        """The page's worth had each floor turned away the highest bid that it could."""
        hidden = [
            Offer(at, floor - 1)
            for at, floor in enumerate(quote.floors)
            if floor and floor > self.minimum.of(quote.view.slots[at].placement)
        ]
        bound = best_worth(quote.paper_ranking, [*offers, *hidden]) if hidden else seen
        return bound if bound > seen + NOISE else seen
