"""Plans look ahead to quiet days and to flights that have not begun."""

import numpy as np

from tests.support.flights import adaptive, assert_paced, by_midnight, flight
from tests.support.flights import visits as traffic_of


def test_it_runs_ahead_before_a_weekend_that_it_has_learned_to_expect():
    leads = []
    for weekend in (1, 0.4):
        traffic = traffic_of(21, 300, lambda day, weekend=weekend: weekend if day % 7 >= 5 else 1)
        (shares,) = by_midnight(adaptive(flight(impressions=600, first=14)), traffic, 0, 21)
        assert_paced(shares[14:])
        leads.append(shares[18] - 5 / 7)
    assert leads[1] > leads[0] + 0.02


def test_it_makes_room_for_a_flight_that_has_not_begun():
    alone = by_midnight(adaptive(flight(impressions=1400)), traffic_of())
    long, short = by_midnight(adaptive(flight("a", 1400), flight("b", 800, 3, 3)), traffic_of())
    assert long[2] > alone[0][2] + 0.02
    assert_paced(long)
    assert_paced(short, np.clip((np.arange(7) - 2) / 3, 0, 1))
