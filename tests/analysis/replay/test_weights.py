"""A visit's weight counts as that many page views."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.analysis.traces.visit import Visit
from adserver.replay import replay
from tests.support import reference
from tests.support.contracts import contracts_for
from tests.support.engine import view_of
from tests.support.instances import instances
from tests.support.traces import page


@settings(max_examples=60)
@given(instances(3, 4, slots=3), st.sampled_from([{}, {"c0": "x", "c1": "x"}]), st.randoms())
def test_a_weight_is_that_many_page_views(instance, rivals, draw):
    goals, pages = instance
    weights = [draw.randint(1, 3) for _ in pages]
    repeated = [each for each, weight in zip(pages, weights, strict=True) for _ in range(weight)]
    config = {"contracts": contracts_for(goals, rivals)}
    sample = replay(
        [Visit(None, view_of(p), w) for p, w in zip(pages, weights, strict=True)], config
    )
    whole = replay([Visit(None, view_of(each)) for each in repeated], config)
    best = reference.page_optimum(goals, repeated, rivals) / 1000
    assert sample.optimum == pytest.approx(best, abs=1e-9)
    for key in ("revenue", "pages", "slots", "exchange", "upper_bound"):
        assert sample.report[key] == whole.report[key]


def test_fractions_of_a_page_view_add_up():
    report = replay(
        [Visit(None, page(2), 1.4)] * 100 + [Visit(None, page(2), 0.25)] * 40, {}
    ).report
    assert (report["pages"], report["sampled_pages"]) == (150, 140)
    assert report["revenue"] == report["optimum"] == 0.3
