"""One policy on the serving engine, with the trace's bids in place of an exchange."""

from collections.abc import Iterable
from typing import Any

from adserver.config import Config
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.eligibility import NOBODY, Barred
from adserver.core.engine import Engine
from adserver.core.policies import Adaptive
from adserver.core.quote import Quote, Settlement, held_offers
from adserver.core.report import contract_rows, summary
from adserver.traces.forecast import prime
from adserver.traces.visit import Visit


class Simulation:
    def __init__(self, config: Config, catalog: Catalog, forecast: Iterable[Visit] | None) -> None:
        self.engine = Engine(Books(catalog), config.new_policy(), config.auction.minimum_floors())
        if isinstance(self.engine.policy, Adaptive):
            prime(self.engine.policy.learner, config, forecast)
        self._caps = {c.id: c.frequency_cap for c in catalog.contracts if c.frequency_cap}
        self._windows: dict[str, dict[str, tuple[int, float]]] = {}  # user → contract → seen, end
        self._sweep_at = 1024

    def serve(self, visit: Visit) -> tuple[Quote, Settlement]:
        view, now = visit.view, visit.time
        barred = self._at_frequency_cap(view.user, now or 0) if self._caps else NOBODY
        quote = self.engine.quote(view, now, barred)
        settlement = self.engine.settle(quote, held_offers(quote))
        if self._caps and view.user:
            self._count_exposures(view.user, settlement, now or 0)
        return quote, settlement

    def report(self) -> dict[str, Any]:
        books = self.engine.books
        rows = contract_rows(books, books.catalog.contracts)
        return summary(books, self.engine.policy) | {"contracts": rows}

    def _at_frequency_cap(self, user: str | None, now: float) -> Barred:
        if not user:
            return dict.fromkeys(self._caps, "frequency_cap")
        return {
            contract_id: "frequency_cap"
            for contract_id, (seen, end) in self._windows.get(user, {}).items()
            if now < end and seen >= self._caps[contract_id].impressions
        }

    def _count_exposures(self, user: str, settlement: Settlement, now: float) -> None:
        for award in settlement.awards:
            if award.contract and (cap := award.contract.frequency_cap):
                windows = self._windows.setdefault(user, {})
                seen, end = windows.get(award.contract.id, (0, now))
                windows[award.contract.id] = (
                    (seen + 1, end) if now < end else (1, now + cap.seconds)
                )
        if len(self._windows) > self._sweep_at:
            self._windows = {
                user: windows
                for user, windows in self._windows.items()
                if any(now < end for _, end in windows.values())
            }
            self._sweep_at = max(1024, 2 * len(self._windows))
