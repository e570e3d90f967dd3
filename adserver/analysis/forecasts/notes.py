"""The notes on a forecast: sentences on what it assumes, and on what makes it less sure."""

from collections.abc import Iterator

import numpy as np

from adserver.analysis.forecasts.contracts import FILLED, HORIZON_DAYS, OPEN_DRAFT_DAYS
from adserver.analysis.forecasts.future_traffic import FutureTraffic
from adserver.analysis.forecasts.history import History
from adserver.analysis.forecasts.request import ForecastRequest
from adserver.analysis.forecasts.traffic_forecast import TrafficForecast
from adserver.campaigns.diagnosis import NearestMisses
from adserver.campaigns.inventory import PageView
from adserver.campaigns.label_census import LabelCensus
from adserver.core.calendar import DAY
from adserver.core.catalog import Catalog
from adserver.core.contract import BaseContract
from adserver.core.page import BasePageView, BaseSlot
from adserver.inputs.typos import sentence

_FEW_PAGES = 30
_MOST_SHAPES_TRIED = 2000
_HIDDEN_ENOUGH_TO_SAY = 0.01
_MISSING_DAYS_TO_SAY = 0.25


def about_history(history: History, traffic: TrafficForecast, now: float) -> Iterator[str]:
    """Notes on a history that is short, stale, broken by gaps, or without times of day."""
    if (days := traffic.days_seen) < 6.9:
        yield f"The history is only {days:.1f} days long, so some weekdays are guessed."
    quiet_days = (now - history.times.max()) / DAY
    if quiet_days > 1:
        yield f"No page view has come for {quiet_days:.1f} days."
    if (days := traffic.days_missing) >= _MISSING_DAYS_TO_SAY:
        yield f"{days:,.1f} days without a page view are taken as gaps in the history."
    if history.by_dates:
        yield "The history has no times of day, so traffic is taken to be even around the clock."


def about_method(request: ForecastRequest, future: FutureTraffic) -> Iterator[str]:
    """Notes on what the forecast simplifies: delivery so far, caps, hidden bids, thinning."""
    if request.delivered is None and future.contracts.delivered.any():
        yield "Contracts that have begun are taken to be on schedule."
    for limit in future.contracts.limits.in_use:
        if not limit.is_in_core:
            name = limit.name.replace("_", " ").capitalize()
            why = ", since a forecast follows no user" if limit.needs_viewer else ""
            yield (
                f"{name}s are taken as never reached{why}. "
                "A capped contract can get less than is shown."
            )
    if (hidden := future.audiences.hidden_share()) >= _HIDDEN_ENOUGH_TO_SAY:
        yield f"Floors hid any bid on {hidden:.0%} of these slots, so those bids are estimated."
    if future.is_thinned:
        yield "There are many contracts, so this was solved on a part of the traffic."


def about_draft(future: FutureTraffic, history: History, available: int) -> Iterator[str]:
    """Notes on the draft: how much of it is covered, and whether it finds enough slots."""
    contracts = future.contracts
    draft = contracts.catalog.contracts[-1]
    if not draft.end:
        yield f"The draft has no end, so this covers {OPEN_DRAFT_DAYS} days."
    elif contracts.in_sight[-1] < 1:
        yield f"This covers the draft's first {HORIZON_DAYS} days, and that part of its goal."
    if not draft.creatives:
        yield "The draft has no creative, so it is taken to fit every slot."

    seen = np.count_nonzero(future.audiences.matched)
    if not seen:
        yield "No past page view fits the draft; check its targeting and sizes."
    elif seen < _FEW_PAGES:
        yield f"Only {seen} sampled page views fit the draft, so its figures are rough."

    census = LabelCensus([draft], "the history", ignore_case=contracts.catalog.ignore_case)
    for shape in history.shapes:
        census.note(shape.view)
    census.note(PageView([], history.other_labels))
    misses = [*census.near_misses(draft)]
    if not seen:
        misses += _why_nothing_fits(draft, history, census, contracts.catalog.ignore_case)
    for miss in dict.fromkeys(misses):
        yield sentence(f"the draft has a near miss: {miss}")

    need = contracts.needs[-1]
    if seen and not draft.share_of_voice and available < FILLED * need:
        yield f"The draft needs {need:,.0f} slots, and {available:,} are available."


def _why_nothing_fits(
    draft: BaseContract, history: History, census: LabelCensus, ignore_case: bool
) -> list[str]:
    misses = NearestMisses(Catalog([draft], ignore_case=ignore_case), [0], census)
    for shape in history.shapes[:_MOST_SHAPES_TRIED]:
        # Past `values` cannot name the draft, and with no creative it fits every format.
        slots = [
            BaseSlot(str(at), slot.formats if draft.creatives else (), targeting=slot.targeting)
            for at, slot in enumerate(shape.slots)
        ]
        if any(misses.add(BasePageView(slots, shape.labels), None)):
            return []
    return misses.reasons(0)
