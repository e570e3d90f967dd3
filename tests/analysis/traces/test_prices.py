"""Prices with decimal commas, digit groups and currency signs."""

import pytest

from adserver.analysis.traces.prices import PriceReader


@pytest.mark.parametrize(
    ("cell", "price"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1 234,5 €", 1234.5),
        ("1'234.5", 1234.5),
        ("EUR 0,125", 0.125),
        ("1.5e-3", 0.0015),
        ("\\N", None),
    ],
)
def test_a_price_that_can_be_read_only_one_way_needs_no_warning(cell, price):
    warnings = []
    assert PriceReader("EUR", None, warnings.append).parse(cell) == price
    assert warnings == []


def test_one_clear_cell_settles_the_decimal_mark_of_the_others():
    warnings = []
    reader = PriceReader("EUR", None, warnings.append)
    with pytest.raises(ValueError, match="fraction or thousands"):
        reader.parse("1.250")
    reader.detect(["1.250", "0,5"], ";")
    assert (reader.parse("1,250"), reader.parse("1.250")) == (1.25, 1250)
    assert warnings == ["read '.' as a thousands mark, as the decimal is ','"]
    with pytest.raises(ValueError, match="does not fit this file's decimal mark"):
        reader.parse("1.25")


def test_a_file_has_one_currency_sign():
    warnings = []
    reader = PriceReader("EUR", ".", warnings.append)
    assert (reader.parse("£2"), reader.parse("£3")) == (2, 3)
    assert warnings == ["prices carry £ but are taken as EUR, unconverted"]
    with pytest.raises(ValueError, match="not a price in EUR"):
        reader.parse("$2")
