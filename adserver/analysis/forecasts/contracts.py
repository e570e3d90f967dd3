"""The contracts that a forecast concerns, and when each of them can run."""

import math
from datetime import date, timedelta

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from adserver.analysis.forecasts.request import ForecastRequest
from adserver.campaigns.contract import Contract
from adserver.campaigns.limits.combined import Limits
from adserver.core.calendar import DAY, HOUR, day_of, end_of_day, start_of_day, zone_named
from adserver.core.catalog import Catalog
from adserver.core.fields import Floats
from adserver.core.schedule import LEAD, Amendment
from adserver.errors import InvalidInputError

HORIZON_DAYS = 366
OPEN_DRAFT_DAYS = 30
FILLED = 0.99  # Of its goal. A contract with less is at risk.


def draft_flight(draft: Contract, now: float) -> tuple[float, float]:
    """The start and end of the part of a draft's flight that is forecast.

    Raises InvalidInputError for a flight that has ended, or that starts beyond the horizon.
    """
    start = max(now, draft.flight[0])
    end = draft.flight[1]
    if end <= now:
        raise InvalidInputError("end", "has passed, so there is nothing to forecast")
    if start > now + HORIZON_DAYS * DAY:
        raise InvalidInputError("start", f"is over {HORIZON_DAYS} days away, too far to forecast")
    most_days = OPEN_DRAFT_DAYS if end == math.inf else HORIZON_DAYS
    return start, min(end, start + DAY * most_days)


class ForecastContracts:
    """The active contracts that have not ended, and last of all the draft, if there is one.

    `draft` is the draft's position in `catalog`, or None. Arrays such as `starts`, `delivered` and
    `needs` (the impressions still due within the horizon) have an item a contract.

    Time is cut into steps between `edges`. `running` has a row a step and a column a contract.
    """

    def __init__(self, request: ForecastRequest) -> None:
        self.now = request.now
        draft = request.draft
        self.zone = zone_named(request.timezone)
        horizon = self.now + HORIZON_DAYS * DAY

        contracts = [
            each
            for each in request.contracts
            if each.status == "active" and each.flight[1] > self.now and each.flight[0] < horizon
            if not (draft and draft.id == each.id)
        ]
        amendments = dict(request.amendments)
        self.draft = len(contracts) if draft else None
        if draft:
            contracts.append(replace(draft, status="active"))
            begun = (request.delivered or {}).get(draft.id, 0)
            amendments[draft.id] = Amendment(int(begun > 0), self.now, begun)

        catalog = Catalog(contracts, request.timezone, amendments, ignore_case=request.ignore_case)
        catalog.schedule.begin(self.now)
        self.catalog = catalog
        self.limits = Limits(catalog)

        self.starts = np.maximum(catalog.starts, self.now)
        self.ends = np.minimum(catalog.ends, horizon)
        if draft:
            self.starts[-1], self.ends[-1] = draft_flight(draft, self.now)

        self.paced = np.array([c.is_paced(by_default=request.paces_by_default) for c in contracts])
        self.delivered = self._delivered(request)
        # Of a flight that goes on past the horizon, only so much has to fit in.
        lengths = np.where(np.isfinite(catalog.ends), catalog.ends, self.ends) - self.starts
        self.in_sight = (self.ends - self.starts) / lengths
        self.needs = np.maximum(0, catalog.capacities - self.delivered) * self.in_sight

        self.days = self._days_of_draft() if draft else []
        # The one that begins each of those days, and the one after.
        self.midnights = [start_of_day(day, self.zone) for day in self.days]
        self.midnights += [end_of_day(day, self.zone) for day in self.days[-1:]]
        self.edges = self._edges()
        self.running = self._running((self.edges[:-1] + self.edges[1:]) / 2)

    def allowed_by(self, at: int, times: Floats) -> Floats:
        """How many more impressions the contract's pacing lets it have by each time."""
        schedule = self.catalog.schedule
        opened = LEAD + np.searchsorted(schedule.openings[at], times)
        allowed: Floats = np.array(schedule.limits(at), np.float64)[opened] - self.delivered[at]
        return np.clip(allowed, 0, self.needs[at])

    def _delivered(self, request: ForecastRequest) -> Floats:
        """What each contract has so far: as the request says, or else as its schedule does."""
        catalog = self.catalog
        if request.delivered is not None:
            return np.array([request.delivered.get(name, 0) for name in catalog.position], float)

        begun = (
            np.isfinite(catalog.starts) & np.isfinite(catalog.ends) & (catalog.starts < self.now)
        )
        delivered = np.zeros(len(begun))
        elapsed = (self.now - catalog.starts[begun]) / (catalog.ends - catalog.starts)[begun]
        delivered[begun] = elapsed * catalog.capacities[begun]

        scheduled = begun & np.isfinite(catalog.schedule.knots[:, 0])
        delivered[scheduled] = catalog.schedule.due(self.now)[scheduled]
        if self.draft is not None:
            delivered[self.draft] = 0
        return delivered.round()

    def _edges(self) -> Floats:
        end = self.ends.max(initial=self.now + HOUR)
        contracts = self.catalog.contracts
        fine = any(c.dayparts for c in contracts) and end < self.now + 100 * DAY
        step = HOUR / 4 if fine else HOUR
        grid = np.arange(self.now // step, end / step + 1) * step
        times = np.concatenate((grid, self.midnights, self.starts, self.ends))
        return np.unique(np.clip(times, self.now, end))

    def _days_of_draft(self) -> list[date]:
        days = [day_of(self.starts[-1], self.zone)]
        while end_of_day(days[-1], self.zone) < self.ends[-1]:
            days.append(days[-1] + timedelta(days=1))
        return days

    def _running(self, times: Floats) -> NDArray[np.bool_]:
        running: NDArray[np.bool_] = (self.starts <= times[:, None]) & (times[:, None] < self.ends)
        for at, contract in enumerate(self.catalog.contracts):
            if hours := contract.open_hours(self.catalog.timezone):
                running[:, at] &= hours.are_open(times)
        return running
