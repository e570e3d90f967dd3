"""Where each kind of dimension finds a sale's label."""

from msgspec.structs import replace

from adserver.accounts.dimensions.kinds import PageDimension
from adserver.ledger.sale import Sale


def test_a_pages_label_is_empty_on_a_sale_from_before_the_dimension_was_added():
    section = PageDimension("section", lambda view, slot: view.targeting["section"])
    sale = Sale("d1", 0, "top", "contract", "a", 0, 1e6)
    carried = None, {"region": "north"}, {"section": "sport"}
    assert [section.of_sale(replace(sale, labels=each)) for each in carried] == ["", "", "sport"]
