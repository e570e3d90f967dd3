"""Units and currencies of a table's prices."""

import json

import pytest

from adserver import TraceError
from tests.support.contracts import contract
from tests.support.traces import bids


@pytest.mark.parametrize(
    ("unit", "price"),
    [("impression", 0.025), ("cpm-cents", 2500), ("cpm-micros", 25e6), ("impression-micros", 25e3)],
)
def test_a_price_unit_is_taken_or_asked_for(read_log, replay_log, unit, price):
    table, line = f"bid\n{price:.4f}", json.dumps({"slots": [{"id": "s", "bid": price}]})
    assert bids(read_log(table, price_unit=unit)) == bids(read_log(line, price_unit=unit)) == [25]
    try:
        said = replay_log(table, contract(cpm=30)).warnings[0]
    except TraceError as error:
        said = str(error)
    assert "--price-unit" in said


def test_without_rates_a_currency_column_is_pointed_out(read_log, caplog):
    assert bids(read_log("bid,currency\n2,EUR")) == [2]
    assert "currency_rates converts them" in caplog.text
