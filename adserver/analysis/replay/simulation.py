"""One policy on the serving engine, with the trace's bids in place of an exchange."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

from adserver.accounts.revenue import contract_revenue, site_revenue
from adserver.accounts.totals import contract_row, site_totals
from adserver.analysis.replay.limits import ReplayLimits
from adserver.analysis.traces.priming import prime
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.pricing import fee_earned
from adserver.config import Config
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import FEE, FEES, Changes
from adserver.core.engine import Engine
from adserver.core.policies import Adaptive
from adserver.core.quote import Quote, Settlement, offers_in_request

# A decision, and how many page views were given it.
Step: TypeAlias = tuple[Quote, Settlement, int]

_STEPS_A_GOAL = 1000
_MOST_OBSERVATIONS = 32


class Simulation:
    """One policy's run over a trace, on an engine and books of its own.

    `forecast` is an earlier trace, with which the adaptive policy is primed.
    """

    def __init__(self, config: Config, catalog: Catalog, forecast: Iterable[Visit] | None) -> None:
        self.engine = Engine(Books(catalog), config.new_policy(), config.auction.minimum_floors())
        if isinstance(self.engine.policy, Adaptive):
            prime(self.engine.policy.learner, config, forecast)
        self._times: tuple[float, float] | None = None  # Of the first visit and the last.
        self._limits = ReplayLimits(catalog)
        self._observations_owed = 0.5  # So that the running total is rounded to the nearest.

    def serve(self, visit: Visit, *, limited: bool) -> list[Step]:
        """Decide one page view, keeping contracts' limits if `limited`."""
        engine = self.engine
        self._note_time(visit.time)
        if not (limited and self._limits.in_use):
            quote = engine.quote(visit.view, visit.time)
            return [(quote, engine.settle(quote, offers_in_request(quote)), 1)]

        page = self._limits.page(visit)
        barred = self._limits.reached(page, engine.books.totals)
        quote = engine.quote(visit.view, visit.time, barred)
        # With changes to fill in, the books keep the totals by contract that a limit may read.
        settlement = engine.settle(quote, offers_in_request(quote), Changes())
        self._limits.count(settlement.awards, page)
        return [(quote, settlement, 1)]

    def serve_many(self, visit: Visit, left: int, mean_weight: float) -> list[Step]:
        """Decide `left` copies of a weighted visit, in as few steps as will do.

        One decision serves as many copies as leave the scores nearly as they were. The number of
        decisions therefore depends on the goals that they fill, not on the copies. The policy
        learns from one copy in every `mean_weight`, so a heavy visit teaches it more.
        """
        self._note_time(visit.time)
        engine = self.engine
        steps = list[Step]()
        while left:
            quote = engine.quote(visit.view, visit.time, trial=True)
            changes = Changes()
            offers = offers_in_request(quote)
            settlement = engine.choose(quote, offers)
            engine.count_page(quote, settlement, changes)
            for award in settlement.awards:
                if award.contract or award.offer:
                    engine.book(award.contract_id, award.price, award.worth, changes)

            count = min([left, *map(self._most_at_once, changes.bookings)])
            if count > 1:
                engine.books.apply(changes, count - 1)

            owed = self._observations_owed + count / max(1, mean_weight)
            observations, self._observations_owed = divmod(owed, 1)
            for _ in range(min(int(observations), _MOST_OBSERVATIONS)):
                engine.policy.observe(engine.books, quote, offers)

            steps.append((quote, settlement, count))
            left -= count

        first_quote = steps[0][0]
        if first_quote.sponsored:
            engine.quote(visit.view, visit.time)  # All those copies were one turn of the sponsors.
        return steps

    def _note_time(self, time: float | None) -> None:
        if time is not None:
            first = self._times[0] if self._times else time
            self._times = first, time

    def _most_at_once(self, account: str) -> int:
        """How many copies one decision may give to a contract or to one of its tranches.

        The first of them has just been booked.
        """
        books = self.engine.books
        contract_id, _, tranche = account.partition("/")
        at = books.catalog.position[contract_id]
        if tranche:
            number = int(tranche.partition("/")[2])
            limits = books.catalog.schedule.limits(at)
            remaining = limits[number + 1] - limits[number] - (books.delivered_to(account) - 1)
        else:
            remaining = int(books.limits[at] - books.delivered[at]) + 1

        step = max(1, books.catalog.contracts[at].capacity // _STEPS_A_GOAL)
        return min(step, remaining) if remaining > 0 else step

    def report(self) -> dict[str, Any]:
        """Book the flat fees earned over the trace, and return the totals and contracts' rows."""
        books = self.engine.books
        for contract in books.catalog.contracts:
            if contract.flat_fee and contract.status == "active":
                first, last = self._times or (0, math.inf)  # With no times, all flights are whole.
                owed = fee_earned(contract, last, first) - books.totals[FEE + contract.id]
                books.count(FEE + contract.id, owed, None)
                books.count(FEES, owed, None)

        rows = []
        for contract in books.catalog.contracts:
            account = books.accounts[contract.id]
            revenue = contract_revenue(contract.id, account.revenue, books.totals)
            rows.append(
                contract_row(contract, account.delivered, revenue, account.beta, books.totals)
            )

        totals = site_totals(books, self.engine.policy, site_revenue(books, {}, {}))
        return totals | {"contracts": rows}
