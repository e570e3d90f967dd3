from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver.campaigns.inventory import PageView, Slot
from tests.support.in_process import contract, engine_for

conditions = st.dictionaries(st.sampled_from("klm"), st.lists(st.sampled_from("xyz"), min_size=1))


def eligible(catalog, targeting=None, now=None, sizes=("300x250",), values=None):
    view = PageView([Slot("s", sizes, values)], targeting or {})
    (found,) = catalog.candidates(view, now and datetime.fromisoformat(now).timestamp())
    return {
        catalog.contracts[at].id: w / 1e6
        for at, w in zip(found.positions, found.values, strict=True)
    }


def catalog_of(*contracts, **settings):
    return engine_for(list(contracts), **settings).books.catalog


@given(st.lists(st.tuples(conditions, conditions), max_size=20), conditions)
def test_the_index_agrees_with_checking_each_contract(terms, audience):
    def hits(condition):
        return [bool(set(labels) & set(audience.get(key, ()))) for key, labels in condition.items()]

    contracts = [contract(str(n), targeting=t, exclude=e) for n, (t, e) in enumerate(terms)]
    expected = {str(n) for n, (t, e) in enumerate(terms) if all(hits(t)) and not any(hits(e))}
    assert eligible(catalog_of(*contracts), audience).keys() == expected


def test_labels_match_however_they_are_written():
    assert eligible(catalog_of(contract(targeting={"k": "é"})), {"k": " e\u0301"}) == {"a": 4}
    assert eligible(catalog_of(contract(targeting={"city": [217]})), {"city": "217"}) == {"a": 4}


def test_the_first_matching_rule_gives_the_value():
    rules = [
        {"targeting": {"k": "x"}, "cpm": 9},
        {"targeting": {"k": ["x", "y"]}, "multiplier": 0.5},
    ]
    per_click = contract("b", cpm=None, cpc=0.5, click_rate=0.004, value_rules=rules[1:])
    catalog = catalog_of(contract(value_rules=rules), per_click)
    assert eligible(catalog, {"k": "x"}) == {"a": 9, "b": 1}
    assert eligible(catalog, {"k": "y"}) == {"a": 2, "b": 1}
    assert eligible(catalog) == {"a": 4, "b": 2}


def test_values_narrow_eligibility_but_do_not_grant_it():
    catalog = catalog_of(contract(), contract("b"), contract("c", status="paused"))
    assert eligible(catalog, values={"b": 7.0, "c": 8.0}) == {"b": 7}
    assert eligible(catalog, values={"b": 7.0}, sizes=("728x90",)) == {}
    assert eligible(catalog, values={}) == {}


def test_a_flight_includes_its_start_and_not_its_end():
    catalog = catalog_of(contract(start="2026-03-01T00:00:00+01:00", end="2026-03-02T00:00:00Z"))
    times = "02-28T22:59:59", "02-28T23:00:00", "03-02T00:00:00", "03-01T23:59:59"
    assert [bool(eligible(catalog, now=f"2026-{t}Z")) for t in times] == [False, True, False, True]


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
        assert eligible(catalog, now=f"2026-{inside}Z")
        assert not eligible(catalog, now=f"2026-{outside}Z")
