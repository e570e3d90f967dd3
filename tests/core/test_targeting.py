"""Which contracts a page's labels match."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.contracts import contract
from tests.support.engine import catalog_of, eligible_values
from tests.support.servers import sign_in, slot
from tests.support.visitors import eligible

conditions = st.dictionaries(st.sampled_from("klm"), st.lists(st.sampled_from("xyz"), min_size=1))


@given(st.lists(st.tuples(conditions, conditions), max_size=20), conditions)
def test_the_index_agrees_with_checking_each_contract(terms, audience):
    def hits(condition):
        return [bool(set(labels) & set(audience.get(key, ()))) for key, labels in condition.items()]

    contracts = [contract(str(n), targeting=t, exclude=e) for n, (t, e) in enumerate(terms)]
    expected = {str(n) for n, (t, e) in enumerate(terms) if all(hits(t)) and not any(hits(e))}
    assert eligible_values(catalog_of(*contracts), audience).keys() == expected


@pytest.mark.parametrize("ignore_case", [True, False])
async def test_case_is_ignored_or_pointed_out(serve, caplog, ignore_case):
    contracts = [
        contract("a", exclude={"section": "obituaries"}),
        contract("b", targeting={"Region": "Straße"}, category="Cars"),
        contract("c", category="cars"),
    ]
    client = await serve(contracts=contracts, ignore_case=ignore_case)
    page = {"section": "Obituaries", "region": "STRASSE"}
    assert await eligible(client, targeting=page) == ({"b", "c"} if ignore_case else {"a", "c"})
    ads = (await client.decide(slot("1"), slot("2"), slot("3"), targeting={"Region": "Straße"}))[
        "ads"
    ]
    assert sum(ad["contract"] in ("b", "c") for ad in ads) == (1 if ignore_case else 2)

    await client.node.housekeeping.once()
    dashboard = (await client.ok("GET", "/dashboard", (await sign_in(client))[0])).decode()
    for text in (str((await client.report())["warnings"]), caplog.text, dashboard):
        assert ("section = Obituaries" in text, "Region" in text) == (not ignore_case,) * 2
    assert ("the category is spelled" in dashboard) != ignore_case
