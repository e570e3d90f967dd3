"""Flights, dayparts and values decide who may have a slot."""

import pytest

from tests.support.contracts import contract
from tests.support.engine import catalog_of, eligible_values


def test_values_narrow_eligibility_but_do_not_grant_it():
    catalog = catalog_of(contract(), contract("b"), contract("c", status="paused"))
    assert eligible_values(catalog, values={"b": 7.0, "c": 8.0}) == {"b": 7}
    assert eligible_values(catalog, values={"b": 7.0}, sizes=("728x90",)) == {}
    assert eligible_values(catalog, values={}) == {}


def test_a_flight_includes_its_start_and_not_its_end():
    catalog = catalog_of(contract(start="2026-03-01T00:00:00+01:00", end="2026-03-02T00:00:00Z"))
    times = "02-28T22:59:59", "02-28T23:00:00", "03-02T00:00:00", "03-01T23:59:59"
    assert [bool(eligible_values(catalog, now=f"2026-{t}Z")) for t in times] == [
        False,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("daypart", "inside", "outside"),
    [
        ({"start": "09:00", "end": "10:00"}, "03-28T08:00", "03-29T08:00"),  # Summer time begins.
        ({"start": "09:00", "end": "10:00"}, "03-29T07:59", "03-28T07:59"),
        ({"days": ["fri"], "start": "22:00", "end": "02:00"}, "03-07T00:30", "03-06T00:30"),
        ({"days": ["mon"]}, "03-01T23:00", "03-02T23:00"),
    ],
)
def test_dayparts_follow_the_local_clock(daypart, inside, outside):
    for catalog in (
        catalog_of(contract(dayparts=[daypart], timezone="Europe/Vienna")),
        catalog_of(contract(dayparts=[daypart]), timezone="Europe/Vienna"),
    ):
        assert eligible_values(catalog, now=f"2026-{inside}Z")
        assert not eligible_values(catalog, now=f"2026-{outside}Z")
