"""One policy on the serving engine, with the trace's bids in place of an exchange."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from adserver.config import Config
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import FEE, FEES
from adserver.core.eligibility import NOBODY
from adserver.core.engine import Engine
from adserver.core.policies import Adaptive
from adserver.core.privacy import usable_user
from adserver.core.quote import Quote, Settlement, held_offers
from adserver.core.report import contract_rows, summary
from adserver.core.sponsorships import fee_earned
from adserver.ledger.caps import Caps, reached
from adserver.store.meters import MemoryMeters
from adserver.traces.forecast import prime
from adserver.traces.visit import Visit


class Simulation:
    def __init__(self, config: Config, catalog: Catalog, forecast: Iterable[Visit] | None) -> None:
        self.engine = Engine(Books(catalog), config.new_policy(), config.auction.minimum_floors())
        if isinstance(self.engine.policy, Adaptive):
            prime(self.engine.policy.learner, config, forecast)
        self._times: tuple[float, float] | None = None  # Of the first visit and the last.
        self._caps, self._meters = Caps(secret=b""), MemoryMeters()

    def serve(self, visit: Visit) -> tuple[Quote, Settlement]:
        engine, view, now = self.engine, visit.view, visit.time or 0
        catalog = engine.books.catalog
        if catalog.sponsorships and visit.time is not None:
            self._times = self._times[0] if self._times else now, now
        barred, viewer = NOBODY, None
        if catalog.frequency_capped:  # Hard caps need no meters where nothing overlaps.
            viewer = self._caps.viewer(usable_user(view))
            checks = self._caps.checks(catalog, view, viewer, visit.time)
            barred = reached(checks, partial(self._meters.read, now=now), lambda _: 0)
        quote = engine.quote(view, visit.time, barred)
        settlement = engine.settle(quote, held_offers(quote))
        for _, claim in self._caps.claims(settlement.awards, view, viewer, now) if viewer else ():
            self._meters.add(claim, now)
        return quote, settlement

    def report(self) -> dict[str, Any]:
        books = self.engine.books
        for contract in books.catalog.contracts:
            if contract.flat_fee and contract.status == "active":
                first, last = self._times or (0, math.inf)  # With no times, all flights are whole.
                owed = fee_earned(contract, last, first) - books.totals[FEE + contract.id]
                books.count(FEE + contract.id, owed, None)
                books.count(FEES, owed, None)
        rows = contract_rows(books, books.catalog.contracts)
        return summary(books, self.engine.policy) | {"contracts": rows}
