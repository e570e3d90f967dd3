"""Traffic so regular that forecasts of it can be worked out by hand."""

from datetime import UTC, datetime

import msgspec
import pytest

from adserver.analysis.forecasts.forecast import from_trace
from adserver.analysis.forecasts.request import ForecastRequest
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.config.loading import as_config
from tests.support.contracts import contract
from tests.support.flights import DAY

NOW = datetime(2026, 3, 16, tzinfo=UTC).timestamp()  # A Monday.
BIDS = [1.0, 2.0, 3.0, 4.0]
NEWS, SPORT = {"targeting": {"section": "news"}}, {"targeting": {"section": "sport"}}
A_WEEK = 7 * 192


def at(days):
    return datetime.fromtimestamp(NOW + days * DAY, UTC).isoformat()


def traffic(days=14, sections=("news", "sport"), slots=1, user=None, floor=0):
    """Each hour, each section has one page view at each of BIDS: 96 a day."""
    kinds = [(section, bid) for section in sections for bid in BIDS]
    for hour in range(-24 * days, 0):
        for number, (section, bid) in enumerate(kinds, 1):
            page = [
                Slot(f"s{n}", ["300x250"], bid=bid if bid >= floor else None) for n in range(slots)
            ]
            time = NOW + 3600 * (hour + number / len(kinds)) - 1e-3
            yield Visit(
                time, PageView(page, {"section": section}, user=user), floors=[floor] * slots
            )


def week(id="draft", goal=100, first=0, last=7, **terms):
    return contract(id, goal, **{"cpm": 10.0, "start": at(first), "end": at(last)} | terms)


def ask(draft, signed=(), visits=None, **settings):
    config = as_config({"contracts": [*signed, *filter(None, [draft])], **settings})
    question = ForecastRequest.from_config(config, 0, config.contracts[-1] if draft else None)
    return msgspec.to_builtins(from_trace(question, traffic() if visits is None else visits))


def near(value, share=0.02):
    return pytest.approx(value, rel=share, abs=0.02)


def without(first, last, visits):
    return [visit for visit in visits if not first < (visit.time - NOW) / DAY < last]
