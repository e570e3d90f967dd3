"""The plan: a price for each contract in each coming period, at which all of them deliver."""

from collections.abc import Generator

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.core.books import Books
from adserver.core.fields import Floats
from adserver.core.learning.bids import BidCurve
from adserver.core.learning.market import Market
from adserver.core.learning.periods import DaypartVolume, Periods, period_edges
from adserver.core.learning.segments import Supply
from adserver.core.learning.solver import solve
from adserver.core.learning.targets import delivery_targets
from adserver.core.learning.traffic import VolumeForecast

# To fill, a flat-CPM contract may outbid its own value by this share: a make-good costs more.
_PREMIUM = 0.15
_PREMIUM_FOR_LAST_FEW = 1.0  # And by this share for the few impressions that complete it.
_LAST_FEW = 10
_BLUR = 0.03  # In typical bids.
_FEWEST_PERIODS = 3
_MOST_PERIODS = 16
_MOST_CANDIDATES = 80_000  # Many contracts or segments get fewer periods, to stay quick.


class Plan(Struct):
    """The learned prices (μ), with a row for each period between `edges` and a column a contract.

    A price is NaN where none has been learned.
    """

    edges: Floats
    prices: Floats
    blur: float  # The scale of the noise that breaks ties.
    win_rates: Floats  # The share of all slots that each contract should win at first.

    @classmethod
    def blank(cls, contracts: int) -> "Plan":
        """A plan for this many contracts that has no price for any."""
        return cls(np.zeros(2), np.full((1, contracts), np.nan), 0.0, np.zeros(contracts))

    def prices_at(self, times: Floats) -> Floats:
        """A row of prices for each time. Times outside the plan get its first or last row."""
        return self.prices[np.searchsorted(self.edges[1:-1], times, side="right")]


class PlanInputs(Struct):
    """All that a plan rests on, beside the books."""

    forecast: VolumeForecast
    hours: DaypartVolume
    supply: Supply
    curve: BidCurve
    delivery_rates: Floats
    active: NDArray[np.bool_]
    first_period: float


def replan(books: Books, inputs: PlanInputs, last: Plan) -> Generator[None, None, Plan]:
    """Make a new plan from the `last` one, as a generator that pauses between steps of work.

    It reads the books first, and pauses only after that.
    """
    catalog = books.catalog
    supply = inputs.supply
    now = inputs.forecast.now
    count = len(catalog.contracts)
    typical = inputs.curve.typical
    blur = _BLUR * typical

    least, mean, most = _values_on_offer(supply, count)
    done = _lasting_delivery(books, np.minimum(last.prices[-1], most) - 2 * blur, least)
    live = inputs.active & (now < catalog.ends)
    dated = live & np.isfinite(catalog.ends)
    finished = dated & (done >= catalog.capacities)
    planned = dated & ~finished & (most > 0)
    if not planned.any():
        return Plan(last.edges[:2], np.where(finished, 0, np.nan)[None], 0.0, np.zeros(count))

    periods = _periods(books, inputs, planned, live)
    planned &= periods.present.any(axis=0)
    targets = delivery_targets(books, periods, planned, done, inputs.delivery_rates, typical)

    # The other contracts compete with the scores that they have now.
    scales = np.where(planned | finished, 1, books.weights)
    fixed = np.where(planned, 0, np.where(finished, books.displaced, books.betas))
    values = scales[supply.positions] * (supply.values - fixed[supply.positions])

    nearly_full = catalog.capacities - done <= np.minimum(_LAST_FEW, catalog.capacities / 5)
    premium = np.where(nearly_full, _PREMIUM_FOR_LAST_FEW, _PREMIUM) * (least == most)
    lowest = np.where(books.displaced > 0, books.displaced, -premium * most)
    highest = np.maximum(lowest, most + 10 * blur)
    yield

    market = _market(inputs, periods, values, blur)
    prices = last.prices_at((periods.edges[:-1] + periods.edges[1:]) / 2)
    prices = np.where(np.isnan(prices), mean - typical, prices)
    prices = np.clip(prices, lowest, highest) * planned
    solved = yield from solve(market, targets, prices, lowest, highest)
    prices = solved.prices
    wins = solved.outcome.wins

    # Before and after its flight, a contract has the nearest price within it.
    first = periods.begun.argmax(axis=0)
    final = periods.unfinished.sum(axis=0) - 1
    nearest = np.clip(np.arange(len(prices))[:, None], first, np.maximum(first, final))
    prices = np.take_along_axis(prices, nearest, axis=0)
    prices[:, ~planned & ~finished] = np.nan

    win_rates = planned * wins[0] * periods.open_slots[0] / periods.slots[0] ** 2
    return Plan(periods.edges, prices, blur, win_rates)


def _values_on_offer(supply: Supply, contracts: int) -> tuple[Floats, Floats, Floats]:
    """Each contract's lowest, mean and highest value in the sample; 0 if it has none."""
    most = np.zeros(contracts)
    np.maximum.at(most, supply.positions, supply.values)
    least = most.copy()
    np.minimum.at(least, supply.positions, supply.values)

    shares = supply.shares[supply.segments]
    worth = np.bincount(supply.positions, shares * supply.values, contracts)
    mean = worth / (np.bincount(supply.positions, shares, contracts) + 1e-300)
    return least, mean, most


def _lasting_delivery(books: Books, prices: Floats, least_values: Floats) -> Floats:
    """Delivery less the impressions under the price, which better ones will displace."""
    lasting = books.delivered.copy()
    for at in np.flatnonzero((prices > least_values) & (lasting > 0)).tolist():
        contract = books.catalog.contracts[at]
        if not contract.hard_cap:
            lasting[at] = books.accounts[contract.id].delivered_worth(prices.item(at))
    return lasting


def _periods(
    books: Books, inputs: PlanInputs, planned: NDArray[np.bool_], live: NDArray[np.bool_]
) -> Periods:
    catalog = books.catalog
    forecast = inputs.forecast
    affordable = _MOST_CANDIDATES // (len(inputs.supply.values) + len(live))
    most = min(_MOST_PERIODS, max(_FEWEST_PERIODS, affordable))
    starts = catalog.starts[planned]
    ends = catalog.ends[planned]
    edges = period_edges(forecast.now, inputs.first_period, most, starts, ends)

    slots = np.maximum(np.diff(forecast.until(edges)), 1e-9)
    open_slots = inputs.hours.slots(forecast, edges) * live
    return Periods(edges, slots, open_slots, open_slots > 1e-9 * slots[:, None])


def _market(inputs: PlanInputs, periods: Periods, values: Floats, blur: float) -> Market:
    supply = inputs.supply
    period_count, contract_count = periods.present.shape
    competes = periods.present[:, supply.positions] & (values > 0)
    period, candidate = np.nonzero(competes)
    return Market(
        curve=inputs.curve,
        blur=blur,
        slots=np.outer(periods.slots, supply.shares).ravel(),
        kinds=np.tile(supply.kinds, period_count),
        cells=period * len(supply.shares) + supply.segments[candidate],
        price_indexes=period * contract_count + supply.positions[candidate],
        values=values[candidate],
    )
