"""The sample, grouped by what its slots offer the contracts."""

import numpy as np

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.learning.sample import SlotSample, audience_of
from adserver.core.learning.segments import Segments
from tests.support.contracts import contract
from tests.support.engine import catalog_of
from tests.support.flights import finished


def test_slots_with_the_same_contracts_and_values_are_one_segment():
    rules = [{"targeting": {"k": "dear"}, "cpm": 9}]
    catalog = catalog_of(contract(value_rules=rules), contract("b", cpm=2, targeting={"k": "both"}))
    sample = SlotSample()
    slot = Slot("top")
    for label in ("x", "y", "dear", "both"):
        sample.add(
            audience_of(PageView([slot], {"k": label}), slot, catalog), 0, 1, 0, hidden=False
        )
    supply = finished(Segments(sample, catalog).supply(np.array([1.0, 4.0, 2.0, 3.0])))
    shares = {
        tuple(supply.values[supply.segments == segment] / 1e6): share
        for segment, share in enumerate(supply.shares)
    }
    assert shares == {(4,): 0.5, (9,): 0.2, (4, 2): 0.3}
    x, y, dear, both = supply.row_kinds
    assert x == y == dear != both
