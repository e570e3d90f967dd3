"""A contract's terms and state, in words."""

from zoneinfo import ZoneInfo

import pytest

from adserver.web.console import wording
from tests.support.contracts import TEN_HOURS, contract
from tests.support.engine import catalog_of
from tests.support.servers import NOON

VIENNA = ZoneInfo("Europe/Vienna")


def signed(**terms):
    return catalog_of(contract(**terms)).contracts[0]


@pytest.mark.parametrize(
    ("status", "states"),
    [
        ("active", ["scheduled", "running", "ended"]),
        ("paused", ["paused", "paused", "ended"]),
        ("archived", ["archived", "archived", "archived"]),
    ],
)
def test_the_state_before_during_and_after_the_flight(status, states):
    terms = signed(status=status, **TEN_HOURS)
    assert [wording.state(terms, NOON + seconds) for seconds in (-1, 0, 36_000)] == states


def test_an_advertiser_reads_every_term_but_the_shortfall_cost():
    terms = signed(
        impressions=50_000,
        hard_cap=True,
        shortfall_cpm=1,
        dayparts=[{"days": ["sun", "sat"], "start": "08:00", "end": "22:00"}],
        targeting={"region": ["north", "east"], "section": "sport"},
        **TEN_HOURS,
    )
    agreed = {
        "Price": "4.00 CPM",
        "Goal": "50,000 impressions, never more",
        "Flight": "02 Mar 2026 13:00 – 02 Mar 2026 23:00",
        "Hours": "Sat, Sun, 08:00–22:00 Europe/Vienna",
        "Shown on": "region = north, east and section = sport",
    }
    assert dict(wording.terms(terms, VIENNA, internal=False)) == agreed
    internal = agreed | {"Shortfall cost": "1.00 CPM"}
    assert dict(wording.terms(terms, VIENNA, internal=True)) == internal


def test_an_end_that_stands_for_never_can_be_written():
    assert wording.flight(signed(end="9999-12-31T23:59:59Z"), VIENNA) == "until 31 Dec 9999"
