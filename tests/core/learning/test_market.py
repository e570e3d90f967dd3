"""Contracts that compete for the same slots and pages."""

from tests.support.flights import adaptive, assert_paced, by_midnight, flight
from tests.support.flights import visits as traffic_of


def test_a_broad_contract_does_not_starve_a_narrow_one_that_pays_less():
    narrow = flight("narrow", 260, cpm=3.5, targeting={"region": "north"})  # Of about 350 slots.
    for shares in by_midnight(adaptive(flight("broad", 2000, cpm=8.0), narrow), traffic_of()):
        assert_paced(shares)


def test_on_pages_a_contract_can_have_only_one_slot():
    engine = adaptive(flight(impressions=1000), flight("b", 500))
    for shares in by_midnight(engine, traffic_of(a_day=200, slots=3)):
        assert_paced(shares)
