"""Small traces, and what they hold."""

import numpy as np

from adserver import Config
from adserver.campaigns.inventory import PageView, Slot
from adserver.inputs.validation import convert
from adserver.replay import ArrayTrace, replay
from tests.support.contracts import contract
from tests.support.flights import ZERO

T = 1_773_390_600  # 2026-03-13T08:30:00Z
CONFIG = convert(
    {"currency": "EUR", "contracts": [contract("a", targeting={"city": "Zürich"})]}, Config
)
CLEAN = """time,page,size,bid,value.a,city
2026-03-13T08:30:00Z,1,300x250,1.25,1234.5,Zürich
2026-03-13T08:30:00Z,1,728x90,,2.125,Zürich
2026-03-13T20:30:00Z,2,300x250,0.5,,
"""
EXPECTED = [
    (T, {"city": "Zürich"}, [(["300x250"], 1.25, {"a": 1234.5}), (["728x90"], None, {"a": 2.125})]),
    (T + 43_200, {}, [(["300x250"], 0.5, {})]),
]


def hourly(contracts, hours, policies="waterfall", **settings):
    """A slot for each contract at half past each of these hours."""
    ids = [each["id"] for each in contracts]
    times = np.repeat(ZERO + 1800 + 3600 * np.array(hours), len(ids))
    values = np.tile(np.where(np.eye(len(ids)), 4.0, np.nan), (len(hours), 1))
    trace = ArrayTrace(np.ones(len(times)), values, ids, times=times)
    return replay(trace, {"contracts": contracts, **settings}, policies)


def bids(visits):
    return [slot.bid for visit in visits for slot in visit.view.slots]


def delivered(result):
    return [row["delivered"] for row in result.report["contracts"]]


def page(bid=None, **targeting):
    return PageView([Slot("s", bid=bid)], targeting)
