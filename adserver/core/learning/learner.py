"""The learner, which keeps a price (μ_a) for each contract with an end by planning repeatedly."""

import math
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from adserver.core.books import Books
from adserver.core.calendar import DAY
from adserver.core.catalog import Catalog
from adserver.core.changes import PAGES, SLOTS
from adserver.core.fields import Floats
from adserver.core.learning.bids import BidCurve, typical_bid
from adserver.core.learning.delivery_rates import DeliveryRates
from adserver.core.learning.model import CLOCK_JITTER, LONGEST_HALF_LIFE, PastPage, TrafficModel
from adserver.core.learning.periods import DaypartVolume
from adserver.core.learning.plan import Plan, PlanInputs, replan
from adserver.core.learning.saved_state import SavedLearner, decode_saved
from adserver.core.learning.segments import Segments
from adserver.core.matching import Offer
from adserver.core.quote import Quote

_PLANS_A_FLIGHT = 50
_PLANS_A_FLIGHT_AT_ITS_END = 400
_LONGEST_INTERVAL = DAY / 4
_SHORTEST_INTERVAL = 0.1
_SAMPLE_HALF_LIFE = 0.7  # In median flights.
_FEWEST_SLOTS = 8  # The first plan waits for this many.
_FEW_CONTRACTS = 50
_MANY_CONTRACTS = 500
_STEPS_IN_A_HURRY = 4
# A new plan is made once this many times the expected slots have come, and this many more.
_BURST_FACTOR = 1.3
_BURST_SLOTS = 50


class Learner:
    """The adaptive policy's state: a model of the traffic, and the current plan of prices.

    A plan is made in steps, one a page view, so that no page waits for all of it. `bytes(learner)`
    is what `saved` takes.

    `plan` has a column for each contract of the catalog last passed to `follow`.
    """

    def __init__(self, saved: bytes | None = None) -> None:
        state = decode_saved(saved) if saved else SavedLearner()
        self.traffic = TrafficModel(state.traffic)
        self.repricings = 0
        self.pages_seen = 0

        self._contract_ids = state.contract_ids
        prices = np.frombuffer(state.prices, "<f8").reshape(len(state.edges) - 1, -1)
        self.plan = Plan(np.array(state.edges), prices, state.blur, np.zeros(prices.shape[1]))
        self._delivery_rates = DeliveryRates(np.frombuffer(state.yields, "<f8").reshape(2, -1))

        self._catalog: Catalog | None = None
        self._planning: Iterator[None] | None = None
        self._wanted_by = math.inf
        self._last_page = -1
        self._valid_between = math.inf, -math.inf  # The times between which the plan is good.
        self._valid_until_slot = 0.0

    def __bytes__(self) -> bytes:
        state = SavedLearner(
            traffic=self.traffic.saved(),
            contract_ids=self._contract_ids,
            edges=self.plan.edges.tolist(),
            prices=self.plan.prices.astype("<f8").tobytes(),
            blur=self.plan.blur,
            yields=self._delivery_rates.sums.astype("<f8").tobytes(),
        )
        return msgspec.msgpack.encode(state)

    @property
    def prices(self) -> Floats:
        """The prices that hold now; NaN where none has been learned."""
        prices: Floats = self.plan.prices[0]
        return prices

    def follow(self, catalog: Catalog) -> None:
        """Switch to a catalog, keeping what was learned of each contract that is still in it."""
        if catalog is self._catalog:
            return

        moved = np.array([catalog.position.get(i, -1) for i in self._contract_ids], np.intp)

        def reordered(old: Floats, blank: float) -> Floats:
            new = np.full((len(old), len(catalog.contracts)), blank)
            new[:, moved[moved >= 0]] = old[:, moved >= 0]
            return new

        prices = reordered(self.plan.prices, np.nan)
        self.plan = Plan(self.plan.edges, prices, self.plan.blur, np.zeros(prices.shape[1]))
        self._delivery_rates = DeliveryRates(reordered(self._delivery_rates.sums, 0.0))

        self._catalog = catalog
        self._contract_ids = list(catalog.position)
        self._active = np.array([c.status == "active" for c in catalog.contracts], np.bool_)
        self._segments = Segments(self.traffic.sample, catalog)
        self._daypart_volume = DaypartVolume(catalog)
        self._planning = None
        self._valid_between = (math.inf, -math.inf)

    def prime(self, visits: Iterable[PastPage], catalog: Catalog) -> None:
        """Start from an earlier trace, whose slots carry their bids."""
        self.traffic.prime(visits, catalog)

    def observe(self, books: Books, quote: Quote, offers: Sequence[Offer], now: float) -> None:
        """Learn from a settled page view, and do a step of planning if a new plan is due."""
        self.follow(books.catalog)
        self.traffic.observe(books, quote, offers, now)
        self.pages_seen += 1
        if self._planning is None and self._needs_new_plan(books, now):
            self._planning = self._replan(books, now)
        if self._planning:
            self._step(books, now)

    def _step(self, books: Books, now: float) -> None:
        # Where pages are so rare that a plan would be old before it was ready, a small one hurries.
        hurry = now > self._wanted_by and len(self._contract_ids) <= _FEW_CONTRACTS
        # Pages that were stored together come here together, and their steps would add up.
        if len(self._contract_ids) > _MANY_CONTRACTS and self._last_page == books.totals[PAGES]:
            return
        self._last_page = books.totals[PAGES]
        for _ in range(_STEPS_IN_A_HURRY if hurry else 1):
            if self._planning and next(self._planning, True):
                self._planning = None

    def _needs_new_plan(self, books: Books, now: float) -> bool:
        return len(self.traffic.sample) >= _FEWEST_SLOTS and (
            not self._valid_between[0] <= now < self._valid_between[1]
            or books.totals[SLOTS] >= self._valid_until_slot
        )

    def _replan(self, books: Books, now: float) -> Iterator[None]:
        """Make a new plan and set how long it is good for, pausing after each step of work."""
        catalog = books.catalog
        traffic = self.traffic
        traffic.count(books, now)
        flights = _flight_lengths(catalog, now)
        coming = self._active & (now < catalog.ends) & np.isfinite(catalog.ends)
        running = coming & (catalog.starts <= now) & (books.delivered < catalog.capacities)
        if coming.any():
            half_life = _SAMPLE_HALF_LIFE * float(np.median(flights[coming]))
            traffic.half_life = min(LONGEST_HALF_LIFE, half_life)

        sold_rate = (catalog.capacities / flights)[running].sum()
        forecast = traffic.profile.forecast(now, sold_rate)
        delivery_rates = self._delivery_rates.update(
            books, self.plan.win_rates, flights, traffic.watched
        )

        interval = _interval(flights, catalog.ends - now, running)
        until = catalog.starts[coming & (catalog.starts > now)].min(initial=now + interval)
        self._valid_between = (now - CLOCK_JITTER, until)
        self._wanted_by = now + (until - now) / 4
        burst = _BURST_SLOTS + _BURST_FACTOR * forecast.until(np.array([until])).item()
        growth = max(2 * _FEWEST_SLOTS, traffic.recent_slots / 4)  # A young sample soon changes.
        valid_for_slots = min(burst, growth) if coming.any() else math.inf
        self._valid_until_slot = books.totals[SLOTS] + valid_for_slots

        if coming.any():
            weights = traffic.sample.weights(traffic.half_life)
            rows = traffic.sample.rows.copy()
            supply = yield from self._segments.supply(weights)
            bids = rows["bid"].astype(np.float64)
            hidden = rows["hidden"]
            typical = typical_bid(bids, hidden, weights, supply.values)
            curve = BidCurve(bids, hidden, weights, supply.row_kinds, typical)
            yield

            inputs = PlanInputs(
                forecast,
                self._daypart_volume,
                supply,
                curve,
                delivery_rates,
                self._active,
                2 * interval,
            )
            self.plan = yield from replan(books, inputs, self.plan)
        else:
            self.plan = Plan.blank(len(flights))
        self.repricings += 1


def _flight_lengths(catalog: Catalog, now: float) -> Floats:
    """The seconds of each flight. One without a start begins with its schedule, or else now."""
    starts = np.where(np.isfinite(catalog.starts), catalog.starts, catalog.schedule.knots[:, 0])
    lengths: Floats = catalog.ends - np.where(np.isfinite(starts), starts, now)
    return np.maximum(lengths, _SHORTEST_INTERVAL)


def _interval(flights: Floats, left: Floats, running: NDArray[np.bool_]) -> float:
    """How long a plan is good for: less as a contract that is not yet full nears its end."""
    near_end = np.maximum(flights / _PLANS_A_FLIGHT_AT_ITS_END, left / 4)
    intervals = np.minimum(flights / _PLANS_A_FLIGHT, near_end)[running]
    return max(_SHORTEST_INTERVAL, float(intervals.min(initial=_LONGEST_INTERVAL)))
