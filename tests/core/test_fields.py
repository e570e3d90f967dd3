"""Labels mean the same however they are written."""

import pytest

from adserver import Config, InvalidInputError, Slot
from adserver.campaigns.contract import Contract
from adserver.inputs.validation import convert
from tests.support.contracts import contract, wanting
from tests.support.engine import catalog_of, eligible_values
from tests.support.visitors import eligible


def test_labels_match_however_they_are_written():
    assert eligible_values(catalog_of(contract(targeting={"k": "é"})), {"k": " e\u0301"}) == {
        "a": 4
    }
    assert eligible_values(catalog_of(contract(targeting={"city": [217]})), {"city": "217"}) == {
        "a": 4
    }


async def test_booleans_decimals_and_nulls_are_read_as_meant(serve):
    client = await serve(
        contracts=wanting(yes={"k": "true"}, no={"k": False}, whole={"k": 217}, part={"k": "2.5"})
    )
    for label, expected in (
        (True, "yes"),
        ("false", "no"),
        (217.0, "whole"),
        ([None, 2.5], "part"),
    ):
        assert await eligible(client, targeting={"k": label}) == {expected}
    for label in (None, 1, [None]):
        assert await eligible(client, targeting={"k": label}) == set()


@pytest.mark.parametrize("label", [float("nan"), float("inf")])
async def test_a_label_that_could_not_be_stored_is_refused(serve, label):
    with pytest.raises(InvalidInputError, match="targeting"):
        convert({"contracts": [contract(targeting={"lang": label})]}, Config)
    client = await serve()
    with pytest.raises(InvalidInputError, match="cannot be stored"):
        await client.node.contracts.create(Contract("a", 1, cpm=1, targeting={"lang": label}))
    with pytest.raises(InvalidInputError):
        await client.server.decide([Slot("top", ["300x250"], name="\udcff")])
    assert (await client.report())["contracts"] == []
