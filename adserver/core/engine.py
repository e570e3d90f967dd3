"""The decision for one page view, in two steps around the exchange's auction.

- `quote` scores the eligible contracts. A slot's floor is what they would lose with that slot:
  on a page of one slot, the best score.
- `settle` takes the bids that came back. It gives each slot to a bid or a contract so that prices
  plus scores are highest, and books the result, which raises the winners' β.

A policy other than the paper's brings its own scores. The engine then ranks by both, since the
guarantee is counted in the paper's: `proof` has the bound and the slack that it books for that.
"""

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
    """The allocator: it sets a page's floors, picks its winners and books them.

    The server calls `quote`, then `choose`, `count_page`, `book` and the policy's `observe`, and
    stores the page between those steps. Replay calls `settle`, which is the last four in one. What
    is booked also goes into `changes`, for the store.
    """

    def __init__(self, books: Books, policy: Policy, minimum: MinimumFloors | None = None) -> None:
        self.books = books
        self.minimum = minimum or MinimumFloors()
        self._sponsor_rotation = SponsorRotation()
        self.use(policy)

    def use(self, policy: Policy) -> None:
        """Switch to a policy, and to its default for the pacing of contracts that name none."""
        self.policy = policy
        books = self.books
        if books.paces_by_default != policy.paces_by_default:
            books.paces_by_default = policy.paces_by_default
            books.use(books.catalog)

    def quote(
        self, view: BasePageView, now: float | None, barred: Barred = NOBODY, *, trial: bool = False
    ) -> Quote:
        """Step one: rank the contracts for each slot, and set the floors for the exchange.

        It books nothing, and a `trial` does not use up a sponsorship's turn either.
        """
        quote = Quote(view, now, barred)
        if self.books.catalog.sponsorships:
            closed = self._closed(quote)
            quote.sponsored = self._sponsor_rotation.take(
                self.books, view, now, closed, spend=not trial
            )

        self._rank(quote)
        floors = marginal_floors(quote.ranking)
        if self.policy.guarantee is not None and quote.ranking is not quote.paper_ranking:
            # `choose` may fall back on the paper's assignment, so its bids must come back too.
            floors = list(map(min, floors, marginal_floors(quote.paper_ranking)))

        for at, slot in enumerate(view.slots):
            floor = max(floors[at], self.minimum.of(slot.placement))
            quote.floors.append(floor if floor <= MAX_MICROS else None)

        if quote.sponsored:
            for at in quote.sponsored.by_slot:
                quote.floors[at] = None
                quote.withheld += 1
        return quote

    def choose(self, quote: Quote, offers: Sequence[Offer]) -> Settlement:
        """Pick each slot's winner among the contracts and the `offers`, which meet the floors.

        It goes by the books as they are now, and books nothing.
        """
        books = self.books
        gamma = self.policy.guarantee
        if quote.version != books.version:  # Scores may have changed during the auction.
            self._rank(quote)
            quote.reranked = True

        assignment = best_assignment(quote.ranking, offers)
        paper_worth = assignment.worth

        # Another policy has its way only while its guarantee, if any, can bear the regret.
        has_own_ranking = quote.ranking is not quote.paper_ranking
        if has_own_ranking:
            paper_worth = best_worth(quote.paper_ranking, offers)
            regret = paper_worth - sum(map(self._paper_worth, assignment.picks))
            if gamma is not None and not proof.can_afford(books, gamma, regret):
                assignment = best_assignment(quote.paper_ranking, offers)

        # Floors above the paper's may have hidden bids that the optimum could take.
        bound = paper_worth
        if quote.reranked or (has_own_ranking and gamma is None):
            bound = self._bound_with_hidden_bids(quote, offers, paper_worth)
        slack = 0.0 if gamma is None else bound - paper_worth

        awards = list(map(self._award, assignment.picks))
        if quote.sponsored:
            catalog = books.catalog
            for at, contract_id in quote.sponsored.by_slot.items():
                awards[at] = Award(None, catalog.contracts[catalog.position[contract_id]])
        return Settlement(awards, round(bound), round(slack))

    def settle(
        self, quote: Quote, offers: Sequence[Offer], changes: Changes | None = None
    ) -> Settlement:
        """Step two: choose the winners, book them, and let the policy learn from the bids."""
        settlement = self.choose(quote, offers)
        self.count_page(quote, settlement, changes)
        for award in settlement.awards:
            if award.contract or award.offer:
                self.book(award.contract_id, award.price, award.worth, changes)
        self.policy.observe(self.books, quote, offers)
        return settlement

    def count_page(self, quote: Quote, settlement: Settlement, changes: Changes | None) -> None:
        """Add a page view to the totals, with the part of its bound that `book` will not add."""
        books = self.books
        books.count(PAGES, 1, changes)
        books.count(SLOTS, len(quote.floors), changes)
        if unoffered := quote.floors.count(None) - quote.withheld:
            books.count(UNOFFERED, unoffered, changes)

        if quote.sponsored:
            for contract_id in quote.sponsored.matched:
                books.count(MATCHED_PAGES + contract_id, 1, changes)
            sponsors = set(quote.sponsored.by_slot.values())
            for contract_id in sponsors.difference(quote.view.on_page):
                books.count(SPONSORED_PAGES + contract_id, 1, changes)

        awarded = sum([award.worth for award in settlement.awards])
        if rest_of_bound := settlement.bound - awarded:
            books.count(PAGE_BOUNDS, rest_of_bound, changes)
        if settlement.slack:
            books.count(SLACK, settlement.slack, changes)

    def book(
        self, contract_id: str | None, price: Micros, worth: Micros, changes: Changes | None
    ) -> Micros:
        """Book one sale, and return the revenue that it adds.

        A sale to a contract moves its β. With no `contract_id`, the buyer is an exchange. `worth`
        is the sale's part of the page's bound, as in `Award`.
        """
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
        """Undo `defer` when the beacon has come, just before `book`.

        Whatever the contract's score has lost in the meantime is added to the slack.
        """
        books = self.books
        books.advance(now)
        books.count(UNRENDERED, -worth, changes)

        at = books.catalog.position.get(contract_id or "")
        if at is not None and self.policy.guarantee is not None:
            value = price + books.catalog.shortfalls.item(at)
            score = max(0, books.score(at, value))
            lost = worth - round(score)
            if lost > 0:
                books.count(SLACK, lost, changes)

    def candidates(self, quote: Quote, closed: Mask = 0) -> list[Candidates]:
        """The contracts that compete for each slot, leaving out the `closed` and the `shut_out`.

        A slot that a sponsorship has taken has none.
        """
        sponsored = quote.sponsored.by_slot if quote.sponsored else {}
        if sponsored or quote.view.on_page:
            closed |= self.shut_out(quote)

        by_slot = self.books.catalog.candidates(quote.view, quote.now, closed)
        if not sponsored:
            return by_slot
        return [NO_CANDIDATES if at in sponsored else found for at, found in enumerate(by_slot)]

    def shut_out(self, quote: Quote) -> Mask:
        """The page's sponsors, the contracts that it shows already, and the rivals of both."""
        sponsors = quote.sponsored.by_slot.values() if quote.sponsored else ()
        return self.books.catalog.rivals_of({*sponsors, *quote.view.on_page}, quote.now)

    def _closed(self, quote: Quote) -> Mask:
        """The contracts that a limit keeps off this page."""
        closed = self.books.capped
        for mask in quote.barred.values():
            closed |= mask
        return closed

    def _paper_worth(self, pick: Pick) -> float:
        """What a pick counts for by the paper's rule: a bid's price, or a contract's score."""
        if isinstance(pick, ContractOption):
            return max(0.0, self.books.score(pick.position, pick.value))
        return pick.price if pick else 0

    def _award(self, pick: Pick) -> Award:
        if isinstance(pick, ContractOption):
            contract = self.books.catalog.contracts[pick.position]
            price = int(pick.value) - self.books.accounts[contract.id].shortfall
            return Award(None, contract, price, round(self._paper_worth(pick)))
        if pick:
            return Award(pick, None, pick.price, pick.price)
        return Award()

    def _rank(self, quote: Quote) -> None:
        """Bring a quote's candidates and both of its rankings up to date with the books."""
        books = self.books
        policy = self.policy
        now = quote.now
        books.advance(now)

        catalog = books.catalog
        closed = self._closed(quote)
        if quote.catalog is not catalog or quote.closed != closed:
            if quote.sponsored and quote.catalog:
                quote.sponsored.keep_eligible(catalog, quote.view, now, closed)
            quote.candidates = self.candidates(quote, closed)
            quote.catalog = catalog
            quote.closed = closed
        quote.version = books.version

        rivalry = catalog.rivalry(now)
        quote.paper_ranking = shortlists(
            quote.candidates, lambda found: _PAPER.scores(books, found, now), rivalry
        )
        if type(policy) is PrimalDual:
            quote.ranking = quote.paper_ranking
        else:
            quote.ranking = shortlists(
                quote.candidates, lambda found: policy.scores(books, found, now), rivalry
            )

    def _bound_with_hidden_bids(self, quote: Quote, offers: Sequence[Offer], seen: float) -> float:
        """The page's worth had each floor turned away the highest bid that it could."""
        hidden = [
            Offer(at, floor - 1)
            for at, floor in enumerate(quote.floors)
            if floor and floor > self.minimum.of(quote.view.slots[at].placement)
        ]
        if not hidden:
            return seen
        bound = best_worth(quote.paper_ranking, [*offers, *hidden])
        return bound if bound > seen + NOISE else seen
