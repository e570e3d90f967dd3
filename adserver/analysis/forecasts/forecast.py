"""Answer a question from a history, in the units of the public interface."""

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


def from_trace(question: ForecastRequest, visits: Iterable[Visit]) -> dict[str, Any]:
    """As of the trace's end."""
    history = History(pages := TracePages(visits), question.keys)
    return forecast(replace(question, now=pages.end), history)


def from_sample(job: ForecastJob) -> dict[str, Any]:
    pages = sampled_pages(job.sample, job.pages_per_hour)
    return forecast(job.question, History(pages, job.question.keys))


def forecast(question: ForecastRequest, history: History) -> dict[str, Any]:
    """Raises ConflictError where the history is too short."""
    _require_enough(float(np.ptp(history.times)) / HOUR if len(history.times) else 0, history)
    outlook = TrafficForecast(history, question.now, zone_named(question.timezone))
    _require_enough(round(24 * outlook.days_seen, 2), history)  # Without its gaps.
    return _Forecaster(question, history, outlook).answer()


def _require_enough(hours: float, history: History) -> None:
    if hours < _FEWEST_HOURS or len(history.times) < _FEWEST_PAGES:
        raise ConflictError(
            f"too little history: a forecast needs a day and {_FEWEST_PAGES} page views, and has "
            f"{hours:.1f} hours and {history.weights.sum():,.0f}"
        )


class _Forecaster:
    def __init__(
        self, question: ForecastRequest, history: History, outlook: TrafficForecast
    ) -> None:
        self._question = question
        self._history = history
        self._book = ForecastContracts(question)
        self._outlook = outlook
        # A trace without user keys more likely lacks the column than the keys.
        keys_known = question.delivered is not None or any(s.identified for s in history.shapes)
        self._audiences = Audiences(
            self._book, history, self._outlook, question.auction, keys_known=keys_known
        )
        self._market = FutureTraffic(self._book, self._audiences, self._outlook)
        self._prices = self._audiences.price_bands(self._market.bands)
        self._network = Network(self._market, self._prices)
        self._scales = np.maximum(self._market.scales, 1e-9)

    def answer(self) -> dict[str, Any]:
        signed = self._network.best(with_draft=False)
        answer: dict[str, Any] = {}
        contracts = list(self._projections(signed))
        if (at := self._book.draft) is not None:
            displacing, added = self._with_draft()
            answer = (
                self._matched() | self._available(at) | self._price(at, signed, displacing, added)
            )
            answer["available"] = min(answer["available"], answer["matched"])
            projected = self._projected(displacing)
            for row in contracts:
                row["projected_with_draft"] = round(
                    projected[self._book.catalog.position[row["id"]]]
                )
        notes = [*about_history(self._history, self._outlook, self._question.now)]
        notes += about_method(self._question, self._market)
        if self._question.draft:
            notes += about_draft(self._market, self._history, answer["available"])
        return answer | {
            "contracts": contracts,
            "now": datetime.fromtimestamp(round(self._question.now), UTC).isoformat(),
            "history_days": round(self._outlook.days_seen, 1),
            "hidden_bids": round(self._audiences.hidden_share(), 3),
            "notes": notes,
        }

    def _matched(self) -> dict[str, Any]:
        book = self._book
        outlook = self._outlook
        counts = self._audiences.matched
        a_page = outlook.mix(np.zeros(len(counts), np.intp), 1, counts)[:, 0]
        slots = (
            outlook.pages(book.edges)
            * a_page[outlook.part_of_week(book.edges[:-1])]
            * book.running[:, -1]
        )
        by_day = np.histogram(book.edges[:-1], book.midnights, weights=slots)[0]
        doubt = outlook.doubt(counts)
        # Rounded as they accumulate, so that the days add up to the whole.
        whole = np.diff(by_day.cumsum().round(), prepend=0).astype(int).tolist()
        return {
            "matched": sum(whole),
            "matched_range": doubt.range(sum(whole), len(whole)),
            "days": [
                {
                    "day": day.isoformat(),
                    "matched": count,
                    "range": doubt.range(count, 1),
                }
                for day, count in zip(book.days, whole, strict=True)
            ],
        }

    def _available(self, at: int) -> dict[str, Any]:
        market = self._market
        fullest = self._network.fullest()
        of_draft = market.pages * np.outer(market.running[:, at], market.wants[:, at])
        overlaps = (market.running * (of_draft @ market.wants)).sum(axis=0) / self._scales[at]
        takes = (
            fullest.shared + self._network.sponsored * overlaps / np.maximum(market.reach, 1)
        ) / self._scales[at]
        contenders = [
            {"id": contract.id, "overlap": round(overlaps[other]), "takes": round(takes[other])}
            for other, contract in enumerate(self._book.catalog.contracts[:at])
            if overlaps[other] >= 0.5 and (self._book.needs[other] or contract.share_of_voice)
        ]
        contenders.sort(key=lambda row: (-row["takes"], -row["overlap"]))
        return {"available": round(fullest.slots[at] / self._scales[at]), "contenders": contenders}

    def _with_draft(self) -> tuple[Allocation, float]:
        """The best allocation once the draft is served, and how many slots that takes."""
        if self._book.catalog.contracts[-1].share_of_voice:
            network = Network(self._market, self._prices, sponsoring=True)
            return network.best(with_draft=False), network.sponsored[-1]
        allocation = self._network.best(with_draft=True)
        return allocation, allocation.slots[-1]

    def _price(
        self, at: int, signed: Allocation, displacing: Allocation, added: float
    ) -> dict[str, Any]:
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
        price, *_ = prices = [max(0.0, lost + float(unsold @ bids)) / added for bids in guesses]
        return {
            "break_even_cpm": to_cpm(price),
            "break_even_range": [to_cpm(min(prices)), to_cpm(max(prices))],
            "displaced": to_currency(price * slots),
            "would_get": round(slots),
        }

    def _projected(self, allocation: Allocation) -> Floats:
        book = self._book
        market = self._market
        more = np.where(market.scales > 0, allocation.slots / self._scales, market.reach)
        projected: Floats = book.delivered + np.minimum(more, book.needs) / book.in_sight
        return projected

    def _projections(self, allocation: Allocation) -> Iterator[dict[str, Any]]:
        book = self._book
        reach = self._market.reach
        projected = self._projected(allocation)
        worth_having = reach * self._network.worth_having()
        for at, contract in enumerate(book.catalog.contracts[: book.draft]):
            if contract.share_of_voice:
                continue
            reason = None
            if projected[at] < FILLED * contract.impressions:
                small = reach[at] < book.needs[at]
                dear = worth_having[at] < book.needs[at]
                reason = "audience" if small else "outbid" if dear else "contention"
            yield {
                "id": contract.id,
                "impressions": contract.impressions,
                "delivered": round(book.delivered[at]),
                "projected": round(projected[at]),
                "at_risk": reason is not None,
                "reason": reason,
            }
