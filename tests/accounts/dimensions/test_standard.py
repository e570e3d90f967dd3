"""The labels that the standard dimensions give a sale."""

import pytest

from adserver.accounts.dimensions import standard
from adserver.accounts.dimensions.kinds import Buyer
from adserver.ledger.sale import Sale


@pytest.mark.parametrize(
    ("source", "labels"), [("contract", ("n", "", "k7")), ("exchange", ("", "n", ""))]
)
def test_a_name_and_a_creative_are_labels_only_for_their_own_source(source, labels):
    buyer = Buyer(source, "n", None, "")
    sale = Sale("d1", 0, "top", source, "n", 0, 1e6, creative="k7")
    found = standard.CONTRACT.label(buyer), standard.EXCHANGE.label(buyer)
    assert (*found, standard.CREATIVE.of_sale(sale)) == labels
