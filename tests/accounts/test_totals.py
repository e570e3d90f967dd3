"""The books as a report's fields."""

import pytest

from adserver.accounts.totals import contract_row, site_totals
from tests.support.contracts import contract
from tests.support.engine import catalog_of, engine_for, serve_page


@pytest.mark.parametrize(("delivered", "expected"), [(4, (0, 6, 0.012)), (13, (3, 0, 0))])
def test_a_contract_is_over_or_short_of_its_goal(delivered, expected):
    (terms,) = catalog_of(contract(impressions=10, shortfall_cpm=2)).contracts
    row = contract_row(terms, delivered, 0, 0, {})
    assert (row["over_delivered"], row["shortfall"], row["shortfall_cost"]) == expected


def test_a_slot_that_was_kept_from_the_exchange_leaves_no_certificate():
    found = {}
    for policy in ("primal-dual", "waterfall"):
        engine = engine_for([contract(impressions=1)], policy=policy)
        serve_page(engine, [(None, 1.0)])
        serve_page(engine, [(None, 3.0)])
        report = site_totals(engine.books, engine.policy, 7_000_000)
        assert report["exchange"] == {"impressions": 1, "revenue": 0.003}
        found[policy] = report["certificate"]
    assert found == {"primal-dual": 1, "waterfall": None}
