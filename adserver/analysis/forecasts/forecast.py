"""Make a forecast from a request and a history, as the JSON that the API returns."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
from msgspec.structs import replace

from adserver.analysis.forecasts.allocation import Allocation, Network
from adserver.analysis.forecasts.audiences import Audiences
from adserver.analysis.forecasts.contracts import FILLED, ForecastContracts
from adserver.analysis.forecasts.future_traffic import FutureTraffic
from adserver.analysis.forecasts.history import History, TracePages, sampled_pages
from adserver.analysis.forecasts.notes import about_draft, about_history, about_method
from adserver.analysis.forecasts.request import ForecastJob, ForecastRequest
from adserver.analysis.forecasts.traffic_forecast import TrafficForecast
from adserver.analysis.traces.visit import Visit
from adserver.core.calendar import HOUR, zone_named
from adserver.core.fields import Floats
from adserver.core.money import to_cpm, to_currency
from adserver.errors import ConflictError

_FEWEST_HOURS = 23
_FEWEST_PAGES = 100


def from_trace(request: ForecastRequest, visits: Iterable[Visit]) -> dict[str, Any]:
    """The forecast as of a trace's end, with that trace as the history."""
    pages = TracePages(visits)
    history = History(pages, request.keys)
    return forecast(replace(request, now=pages.end), history)


def from_sample(job: ForecastJob) -> dict[str, Any]:
    """The forecast for a job, with its stored traffic sample as the history."""
    pages = sampled_pages(job.sample, job.pages_per_hour)
    request = job.request
    return forecast(request, History(pages, request.keys))


def forecast(request: ForecastRequest, history: History) -> dict[str, Any]:
    """How the signed contracts will fare and, for a draft, what it could get and at what price.

    Raises ConflictError where the history is too short.
    """
    hours_spanned = float(np.ptp(history.times)) / HOUR if len(history.times) else 0
    _require_enough(hours_spanned, history)

    traffic = TrafficForecast(history, request.now, zone_named(request.timezone))
    _require_enough(round(24 * traffic.days_seen, 2), history)  # Without its gaps.
    return _Forecaster(request, history, traffic).answer()


def _require_enough(hours: float, history: History) -> None:
    if hours < _FEWEST_HOURS or len(history.times) < _FEWEST_PAGES:
        raise ConflictError(
            f"too little history: a forecast needs a day and {_FEWEST_PAGES} page views, and has "
            f"{hours:.1f} hours and {history.weights.sum():,.0f}"
        )


class _Forecaster:
    """One forecast's parts, built in order, and the figures that are read from them."""

    def __init__(
        self, request: ForecastRequest, history: History, traffic: TrafficForecast
    ) -> None:
        self._request = request
        self._history = history
        self._contracts = ForecastContracts(request)
        self._traffic = traffic

        # A trace without user keys more likely lacks the column than the keys.
        keys_known = request.delivered is not None or any(s.identified for s in history.shapes)
        self._audiences = Audiences(
            self._contracts, history, self._traffic, request.auction, keys_known=keys_known
        )
        self._future = FutureTraffic(self._contracts, self._audiences, self._traffic)
        self._prices = self._audiences.price_bands(self._future.bands)
        self._network = Network(self._future, self._prices)
        self._scales = np.maximum(self._future.scales, 1e-9)

    def answer(self) -> dict[str, Any]:
        signed = self._network.best(with_draft=False)
        answer: dict[str, Any] = {}
        rows = list(self._projections(signed))

        draft = self._contracts.draft
        if draft is not None:
            displacing, added = self._with_draft()
            answer |= self._matched()
            answer |= self._available(draft)
            answer |= self._price(draft, signed, displacing, added)
            answer["available"] = min(answer["available"], answer["matched"])

            projected = self._projected(displacing)
            for row in rows:
                at = self._contracts.catalog.position[row["id"]]
                row["projected_with_draft"] = round(projected[at])

        notes = [*about_history(self._history, self._traffic, self._request.now)]
        notes += about_method(self._request, self._future)
        if self._request.draft:
            notes += about_draft(self._future, self._history, answer["available"])
        return answer | {
            "contracts": rows,
            "now": datetime.fromtimestamp(round(self._request.now), UTC).isoformat(),
            "history_days": round(self._traffic.days_seen, 1),
            "hidden_bids": round(self._audiences.hidden_share(), 3),
            "notes": notes,
        }

    def _matched(self) -> dict[str, Any]:
        """The slots that fit the draft, whoever gets them: in all, and by day."""
        contracts = self._contracts
        traffic = self._traffic
        counts = self._audiences.matched
        slots_a_page = traffic.mix(np.zeros(len(counts), np.intp), 1, counts)[:, 0]
        slots = (
            traffic.pages(contracts.edges)
            * slots_a_page[traffic.part_of_week(contracts.edges[:-1])]
            * contracts.running[:, -1]
        )
        by_day = np.histogram(contracts.edges[:-1], contracts.midnights, weights=slots)[0]
        uncertainty = traffic.uncertainty(counts)
        # Rounded as they accumulate, so that the days add up to the whole.
        whole = np.diff(by_day.cumsum().round(), prepend=0).astype(int).tolist()
        return {
            "matched": sum(whole),
            "matched_range": uncertainty.range(sum(whole), len(whole)),
            "days": [
                {
                    "day": day.isoformat(),
                    "matched": count,
                    "range": uncertainty.range(count, 1),
                }
                for day, count in zip(contracts.days, whole, strict=True)
            ],
        }

    def _available(self, at: int) -> dict[str, Any]:
        """The slots that signed contracts can spare for the draft, and which of them contend."""
        future = self._future
        fullest = self._network.fullest()
        of_draft = future.pages * np.outer(future.running[:, at], future.wants[:, at])
        overlaps = (future.running * (of_draft @ future.wants)).sum(axis=0) / self._scales[at]
        sponsored = self._network.sponsored * overlaps / np.maximum(future.reach, 1)
        takes = (fullest.shared + sponsored) / self._scales[at]

        contenders = [
            {"id": contract.id, "overlap": round(overlaps[other]), "takes": round(takes[other])}
            for other, contract in enumerate(self._contracts.catalog.contracts[:at])
            if overlaps[other] >= 0.5 and (self._contracts.needs[other] or contract.share_of_voice)
        ]
        contenders.sort(key=lambda row: (-row["takes"], -row["overlap"]))
        return {"available": round(fullest.slots[at] / self._scales[at]), "contenders": contenders}

    def _with_draft(self) -> tuple[Allocation, float]:
        """The best allocation once the draft is served, and how many slots that takes."""
        if self._contracts.catalog.contracts[-1].share_of_voice:
            network = Network(self._future, self._prices, sponsoring=True)
            return network.best(with_draft=False), network.sponsored[-1]
        allocation = self._network.best(with_draft=True)
        return allocation, allocation.slots[-1]

    def _price(
        self, at: int, signed: Allocation, displacing: Allocation, added: float
    ) -> dict[str, Any]:
        """The draft's break-even CPM: the revenue that it displaces, over the slots it takes."""
        slots = added / self._scales[at]
        if slots < 0.5:
            return {
                "break_even_cpm": None,
                "break_even_range": None,
                "displaced": 0,
                "would_get": 0,
            }

        lost = signed.revenue - displacing.revenue
        unsold = signed.sold - displacing.sold
        guesses = self._prices.likely, self._prices.lowest, self._prices.highest
        prices = [max(0.0, lost + float(unsold @ bids)) / added for bids in guesses]
        price = prices[0]
        return {
            "break_even_cpm": to_cpm(price),
            "break_even_range": [to_cpm(min(prices)), to_cpm(max(prices))],
            "displaced": to_currency(price * slots),
            "would_get": round(slots),
        }

    def _projected(self, allocation: Allocation) -> Floats:
        """What each contract will have delivered by its end, under an allocation."""
        contracts = self._contracts
        future = self._future
        more = np.where(future.scales > 0, allocation.slots / self._scales, future.reach)
        projected: Floats = (
            contracts.delivered + np.minimum(more, contracts.needs) / contracts.in_sight
        )
        return projected

    def _projections(self, allocation: Allocation) -> Iterator[dict[str, Any]]:
        """A row for each signed contract with a goal, with the reason if it is at risk."""
        contracts = self._contracts
        reach = self._future.reach
        projected = self._projected(allocation)
        worth_having = reach * self._network.worth_having()
        for at, contract in enumerate(contracts.catalog.contracts[: contracts.draft]):
            if contract.share_of_voice:
                continue
            reason = None
            if projected[at] < FILLED * contract.impressions:
                if reach[at] < contracts.needs[at]:
                    reason = "audience"
                elif worth_having[at] < contracts.needs[at]:
                    reason = "outbid"
                else:
                    reason = "contention"
            yield {
                "id": contract.id,
                "impressions": contract.impressions,
                "delivered": round(contracts.delivered[at]),
                "projected": round(projected[at]),
                "at_risk": reason is not None,
                "reason": reason,
            }
