"""The traffic model, which serves any policy, and the curve of bids."""

import numpy as np
import pytest

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.calendar import DAY, HOUR
from adserver.core.learning.bids import BidCurve
from adserver.core.learning.model import TrafficModel
from adserver.core.learning.sample import ROWS, SlotSample, audience_of, decode
from adserver.core.learning.segments import Segments
from adserver.core.learning.traffic import TrafficProfile
from adserver.core.quote import held_offers
from tests.support.flights import ZERO, flight, visits
from tests.support.in_process import engine_for


def profile_of(days, slots_in_hour):
    profile = TrafficProfile()
    for hour in range(24 * days):
        profile.record(hour * HOUR, (hour + 1) * HOUR, slots_in_hour(hour))
    return profile


def expected(profile, now, *days):
    """The slots between each of these days and the next."""
    return np.diff(profile.forecast(now * DAY).until(np.array(days) * DAY)).tolist()


def finished(steps):
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def test_it_learns_day_and_night():
    profile = profile_of(3, lambda hour: 900 if hour % 24 >= 12 else 100)
    assert expected(profile, 3, 3, 3.5, 4, 6) == pytest.approx([1200, 10_800, 24_000], abs=500)


def test_it_learns_weekends():
    profile = profile_of(21, lambda hour: 600 if hour // 24 % 7 >= 5 else 1000)
    assert expected(profile, 21, 21, 26, 28) == pytest.approx([120_000, 28_800], rel=0.15)


@pytest.mark.parametrize("factor", [0, 8])
def test_a_spike_or_an_outage_is_expected_to_pass(factor):
    profile = profile_of(8, lambda hour: 1000 * (factor if hour >= 24 * 8 - 5 else 1))
    next_hour, _, next_week = expected(profile, 8, 8, 8 + 1 / 24, 10, 17)
    assert next_hour == pytest.approx(1000 * factor, rel=0.15, abs=150)
    assert next_week == pytest.approx(168_000, rel=0.05)


def test_a_change_that_lasts_is_believed():
    profile = profile_of(6, lambda hour: 10_000 if hour >= 72 else 20)
    assert expected(profile, 6, 8, 15) == pytest.approx([1_680_000], rel=0.4)


def test_a_model_of_another_policys_traffic_finds_the_audience_of_a_new_contract():
    engine, model = engine_for([flight()]), TrafficModel()
    for now, view in visits(days=3):
        quote = engine.quote(view, now)
        engine.settle(quote, offers := held_offers(quote))
        model.observe(engine.books, quote, offers, now)
    draft = engine_for([flight("new", first=30, targeting={"region": "north"})]).books.catalog
    supply = finished(Segments(model.sample, draft).supply(model.sample.weights(DAY)))
    assert supply.shares[supply.segments].sum() == pytest.approx(0.1, abs=0.02)
    assert expected(model.profile, ZERO / DAY + 3, *(ZERO / DAY + np.array([3, 4]))) == (
        pytest.approx([500], rel=0.05)
    )


def test_the_sample_keeps_the_newest_rows_through_saving():
    sample = SlotSample()
    for number in range(ROWS + 5):
        sample.add(b"%d" % number, number, 1, number, hidden=False)
    restored = SlotSample(*sample.saved())
    restored.add(b"-1", 0, 1, -1, hidden=False)
    assert sorted(map(int, restored.audiences)) == [-1, *range(6, ROWS + 5)]
    assert restored.rows["bid"].tolist() == list(map(int, restored.audiences))


def test_a_row_holds_no_user_and_has_a_bounded_size():
    catalog, slot = engine_for([flight(targeting={"tag": "7"})]).books.catalog, Slot("top")
    plain = audience_of(PageView([slot], {"user": "ann", "tag": "7"}), slot, catalog)
    assert decode(plain).labels == {"tag": "7"}
    huge = audience_of(PageView([slot], {"tag": ["7", *["x" * 200] * 200]}), slot, catalog)
    assert len(huge) < 100
    assert decode(huge).candidates(catalog).values.tolist() == [4e6]
    for odd in (True, 1.5, None, 10**30):
        audience = audience_of(PageView([slot], {"tag": "7", "odd": odd}), slot, catalog)
        assert len(decode(audience).candidates(catalog).values) == 1


def test_floors_do_not_bias_the_curve_of_bids():
    random = np.random.default_rng(1)
    kinds = random.integers(0, 2, 20_000)
    # The second kind draws two bidders, and has higher floors.
    bids = np.maximum(random.uniform(0, 4, len(kinds)), kinds * random.uniform(0, 4, len(kinds)))
    floors = random.uniform(0, 3 + kinds)
    curve = BidCurve(np.maximum(bids, floors), bids < floors, np.ones(len(bids)), kinds, 2.0)
    prices = np.array([1.0, 2.0, 3.0])
    for kind in (0, 1):
        under, _ = curve.under(prices, np.full(3, kind))
        assert under == pytest.approx((prices / 4) ** (1 + kind), abs=0.04)
