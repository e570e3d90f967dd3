"""Run one pass over a trace, for any number of policies."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from adserver.config import Config
from adserver.config.loading import as_config
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import FEES
from adserver.core.money import to_cpm, to_currency, to_micros
from adserver.core.page import PageView
from adserver.core.quote import Quote, Settlement
from adserver.errors import ConfigError, InvalidInputError, TraceError
from adserver.replay.caveats import caveats
from adserver.replay.delivery import Delivery
from adserver.replay.history import History
from adserver.replay.optimum import OfflineProblem, Optimum
from adserver.replay.simulation import Simulation
from adserver.traces.visit import Visit
from adserver.validation import check_contracts_named

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReplayResult:
    """`reports` holds each policy's report by name; `optimum` and `bound` are in currency."""

    reports: dict[str, dict[str, Any]]
    optimum: float | None
    bound: float | None
    warnings: list[str]
    history: History = field(repr=False)  # For the HTML report; not public.

    @property
    def report(self) -> dict[str, Any]:
        """The first policy's report."""
        return next(iter(self.reports.values()))


def replay(
    trace: Iterable[Visit],
    config: Config | dict[str, Any],
    policies: Sequence[str] | str = (),
    *,
    optimum: bool = True,
    forecast: Iterable[Visit] | None = None,
    on_decision: Callable[[dict[str, Any]], None] | None = None,
) -> ReplayResult:
    """Replay under the named policies, or the configured one. `on_decision` follows the first."""
    settings = as_config(config)
    try:
        names = [policies] if isinstance(policies, str) else policies or [settings.policy]
        configs = {name: replace(settings, policy=name) for name in names}
    except ValueError as error:
        raise ConfigError(str(error)) from None
    catalog = settings.catalog()
    simulations = [Simulation(each, catalog, forecast) for each in configs.values()]
    first, others = simulations[0], simulations[1:]
    problem = OfflineProblem(catalog) if optimum else None
    books = [simulation.engine.books for simulation in simulations]
    history, delivery = History(books), Delivery(catalog, books)

    any_eligible = False
    for number, visit in enumerate(trace, 1):
        delivery.advance(visit.time)
        try:
            quote, settlement = first.serve(visit)
        except KeyError:
            _blame_unknown_contract(visit.view, catalog)
            raise
        for simulation in others:
            simulation.serve(visit)
        any_eligible = any_eligible or any(len(found.values) for found in quote.candidates)
        history.record(visit, quote, settlement)
        if on_decision:
            on_decision(_decision(number, quote, settlement))
        if problem:
            # Caps limit a policy, not the contracts' eligibility as the optimum sees it.
            found = first.engine.candidates(quote) if quote.closed else quote.candidates
            problem.add_page(found, _allowed_bids(quote, first), visit.time)

    best = problem.solve() if problem else None
    if problem and best and (as_signed := problem.solve_paced(Books(catalog))):
        # Pacing that is written into the contracts binds the optimum in the guarantee too.
        best = replace(best, bound=as_signed.bound, bound_by_page=as_signed.bound_by_page)
    history.finish(best)
    delivery.finish()
    warnings = [*caveats(catalog.contracts, history, any_eligible=any_eligible)]
    warnings += catalog.near_misses()
    for warning in warnings:
        log.warning("%s", warning)
    reports = {
        name: _report(settings, simulation, best, problem)
        | {"filled": delivery.filled(at), "off_even": delivery.off_even(at)}
        for at, (name, simulation) in enumerate(zip(configs, simulations, strict=True))
    }
    totals = next(iter(reports.values()))
    return ReplayResult(reports, totals["optimum"], totals["bound"], warnings, history)


def _blame_unknown_contract(view: PageView, catalog: Catalog) -> None:
    try:
        check_contracts_named(view, catalog.position)
    except InvalidInputError as error:
        raise TraceError(str(error)) from None


def _allowed_bids(quote: Quote, simulation: Simulation) -> list[int]:
    minimum, sponsored = simulation.engine.minimum, quote.sponsored
    allowed = []
    for at, slot in enumerate(quote.view.slots):
        bid, taken = to_micros(slot.bid or 0), sponsored and at in sponsored.by_slot
        allowed.append(0 if taken or bid < minimum.of(slot.placement) else bid)
    return allowed


def _report(
    config: Config, simulation: Simulation, best: Optimum | None, problem: OfflineProblem | None
) -> dict[str, Any]:
    report = {"currency": config.currency, **simulation.report()}
    report |= {"optimum": None, "bound": None, "share_of_optimum": None}
    books = simulation.engine.books
    fees = books.totals[FEES]  # Sponsors pay these whatever a policy or the optimum does.
    paced = problem.solve_paced(books) if problem else None
    report["paced_optimum"] = paced and to_currency(paced.total + fees)
    report["paced_bound"] = paced and to_currency(paced.bound + fees)
    if best:
        optimum = best.total + fees
        report |= {"optimum": to_currency(optimum), "bound": to_currency(best.bound + fees)}
        if optimum:
            report["share_of_optimum"] = (books.objective + fees) / optimum
        for row, delivered in zip(report["contracts"], best.delivered, strict=True):
            row["optimum_delivered"] = delivered
    return report


def _decision(number: int, quote: Quote, settlement: Settlement) -> dict[str, Any]:
    ads = [
        {
            "slot": slot.id,
            "source": award.source,
            "contract": award.contract.id if award.contract else None,
            "price": to_cpm(award.price),
            "reserve": None if floor is None else to_cpm(floor),
            "bid": slot.bid,
        }
        for slot, floor, award in zip(
            quote.view.slots, quote.floors, settlement.awards, strict=True
        )
    ]
    return {"page": number, "time": quote.now, "ads": ads}
