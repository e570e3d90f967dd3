"""Run one pass over a trace, for any number of policies."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from adserver.analysis.replay.caveats import PriceScale, caveats
from adserver.analysis.replay.delivery import DeliveryStats
from adserver.analysis.replay.hidden_bids import HiddenBids
from adserver.analysis.replay.optimum import OfflineProblem, Optimum
from adserver.analysis.replay.simulation import Simulation, Step
from adserver.analysis.replay.timeline import Timeline
from adserver.analysis.replay.unmatched import MatchRecord
from adserver.analysis.replay.weights import Weights
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView
from adserver.config import Config
from adserver.config.loading import as_config
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.changes import FEES
from adserver.core.money import to_cpm, to_currency, to_micros
from adserver.core.quote import Quote
from adserver.errors import ConfigError, InvalidInputError, TraceError
from adserver.inputs.validation import check_contracts_named

log = logging.getLogger(__name__)

OPTIMUM_SECONDS = 30


@dataclass(frozen=True)
class ReplayResult:
    """What a replay found: a report for each policy, the optimum, and warnings.

    `reports` holds each policy's report by name; `optimum` and `bound` are in currency.
    """

    reports: dict[str, dict[str, Any]]
    optimum: float | None
    bound: float | None
    warnings: list[str]
    history: Timeline = field(repr=False)  # For the HTML report; not public.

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
    optimum_seconds: float = OPTIMUM_SECONDS,
) -> ReplayResult:
    """Run a trace through the named policies, or the configured one, and report on each.

    With `optimum`, the best assignment in hindsight is solved too, with `optimum_seconds` to keep
    rivals apart. `forecast` is an earlier trace that primes the adaptive policy. `on_decision` is
    called with each decision of the first policy.
    """
    settings = as_config(config)
    try:
        names = [policies] if isinstance(policies, str) else policies or [settings.policy]
        configs = {name: replace(settings, policy=name) for name in names}
    except ValueError as error:
        raise ConfigError(str(error)) from None

    catalog = settings.catalog()
    simulations = [Simulation(each, catalog, forecast) for each in configs.values()]
    first = simulations[0]
    problem = OfflineProblem(catalog, optimum_seconds) if optimum else None
    books = [simulation.engine.books for simulation in simulations]

    timeline = Timeline(books)
    delivery = DeliveryStats(catalog, books)
    weights = Weights(catalog)
    hidden = HiddenBids(len(simulations))
    scale = PriceScale()
    matches = MatchRecord(catalog)

    for visit, copies in weights.copies(trace):
        delivery.advance(visit.time)
        try:
            if weights.weighted:
                by_policy = [each.serve_many(visit, copies, weights.mean) for each in simulations]
            else:
                by_policy = [
                    each.serve(visit, limited=not weights.is_sample) for each in simulations
                ]
        except KeyError:
            _blame_unknown_contract(visit.view, catalog)
            raise

        quote, settlement, _ = by_policy[0][0]
        # Caps limit a policy, not the contracts' eligibility as the optimum sees it.
        found = first.engine.candidates(quote) if quote.closed else quote.candidates
        timeline.record(visit, quote, settlement)
        matches.note(visit, quote, found)
        scale.note(visit.view, found)
        hidden.note(visit, copies, by_policy)

        if on_decision:
            for step in by_policy[0]:
                on_decision(_decision(weights.visits, visit, step))
        if problem:
            bids = _allowed_bids(visit, quote, first, problem)
            problem.add_page(found, bids, visit.time, copies)

    best = problem.solve() if problem else None
    as_signed = problem.solve_paced(Books(catalog)) if problem else None
    if best and as_signed:
        # Pacing that is written into the contracts binds the optimum in the guarantee too.
        best = replace(best, bound=as_signed.bound, bound_by_page=as_signed.bound_by_page)
    timeline.finish(best)
    delivery.finish()

    unmatched = matches.unmatched()
    warnings = [*caveats(settings.contracts, timeline, weights, unmatched), *matches.near_misses()]
    if out_of_scale := scale.warning():
        warnings.append(out_of_scale)
    for warning in warnings:
        log.warning("%s", warning)

    reports = {
        name: _report(settings, simulation, best, problem)
        for name, simulation in zip(configs, simulations, strict=True)
    }
    at_most = None
    if problem and hidden.slots and hidden.bounded:
        most = problem.solve_with_hidden_bids(hidden.highest)
        at_most = to_currency(most.total + books[0].totals[FEES])
    for at, report in enumerate(reports.values()):
        report |= {
            "filled": delivery.filled(at),
            "off_even": delivery.off_even(at),
            "sampled_pages": weights.visits if weights.weighted else None,
            "hidden_bids": hidden.report(at, at_most),
            "unmatched": unmatched,
        }

    totals = next(iter(reports.values()))
    return ReplayResult(reports, totals["optimum"], totals["bound"], warnings, timeline)


def _blame_unknown_contract(view: PageView, catalog: Catalog) -> None:
    try:
        check_contracts_named(view, catalog.position)
    except InvalidInputError as error:
        raise TraceError(str(error)) from None


def _allowed_bids(
    visit: Visit, quote: Quote, simulation: Simulation, problem: OfflineProblem
) -> list[int]:
    """Each slot's bid as the optimum may take it: 0 if sponsored or under the minimum floor.

    Also tells the problem of the bids that were hidden.
    """
    minimum = simulation.engine.minimum
    sponsored = quote.sponsored
    allowed = []
    for at, slot in enumerate(quote.view.slots):
        bid = to_micros(slot.bid or 0)
        taken = sponsored and at in sponsored.by_slot
        allowed.append(0 if taken or bid < minimum.of(slot.placement) else bid)
        if not taken and (floor := visit.hidden_under(at)):
            problem.hide(at, floor, minimum.of(slot.placement))
    return allowed


def _report(
    config: Config, simulation: Simulation, best: Optimum | None, problem: OfflineProblem | None
) -> dict[str, Any]:
    """One policy's report, with how it compares to the optimum."""
    report = {"currency": config.currency, **simulation.report()}
    report |= {"optimum": None, "bound": None, "share_of_optimum": None}
    report |= {"optimum_exact": None, "optimum_at_least": None}

    books = simulation.engine.books
    fees = books.totals[FEES]  # Sponsors pay these whatever a policy or the optimum does.
    paced = problem.solve_paced(books) if problem else None
    report["paced_optimum"] = paced and to_currency(paced.total + fees)
    report["paced_bound"] = paced and to_currency(paced.bound + fees)

    if best:
        optimum = best.total + fees
        report |= {"optimum": to_currency(optimum), "bound": to_currency(best.bound + fees)}
        report["optimum_exact"] = not (best.gap or (paced and paced.gap))
        reached = max(best.total - best.gap, books.objective) if best.gap else best.total
        report["optimum_at_least"] = to_currency(reached + fees)
        if optimum:
            report["share_of_optimum"] = (books.objective + fees) / optimum
        for row, delivered in zip(report["contracts"], best.delivered, strict=True):
            row["optimum_delivered"] = delivered
    return report


def _decision(number: int, visit: Visit, step: Step) -> dict[str, Any]:
    """One decision as `on_decision` is given it."""
    quote, settlement, copies = step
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
    if visit.floors:
        for at, ad in enumerate(ads):
            ad["bid_hidden"] = visit.hidden_under(at) > 0

    weight = {} if visit.weight == 1 else {"weight": copies}
    return {"page": number, "time": quote.now, "ads": ads, **weight}
