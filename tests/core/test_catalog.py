"""The value of a slot to each contract."""

from tests.support.contracts import contract
from tests.support.engine import catalog_of, eligible_values


def test_the_first_matching_rule_gives_the_value():
    rules = [
        {"targeting": {"k": "x"}, "cpm": 9},
        {"targeting": {"k": ["x", "y"]}, "multiplier": 0.5},
    ]
    per_click = contract("b", cpm=None, cpc=0.5, click_rate=0.004, value_rules=rules[1:])
    catalog = catalog_of(contract(value_rules=rules), per_click)
    assert eligible_values(catalog, {"k": "x"}) == {"a": 9, "b": 1}
    assert eligible_values(catalog, {"k": "y"}) == {"a": 2, "b": 1}
    assert eligible_values(catalog) == {"a": 4, "b": 2}
