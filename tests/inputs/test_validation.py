"""Bad input gives an error that names its field in plain words."""

import json

import pytest
from msgspec import Struct

from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert, decode_json, report_label


class Line(Struct, forbid_unknown_fields=True):
    count: int
    prices: dict[str, float] = {}


class Order(Struct, forbid_unknown_fields=True):
    lines: list[Line]


PRICES = {f"p{n}": n for n in range(1000)}


@pytest.mark.parametrize("read", [convert, lambda data, kind: decode_json(json.dumps(data), kind)])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ({}, "lines[1].count: is required"),
        ({"count": "2"}, "lines[1].count: expected an integer, got a text"),
        ({"count": 2, "price": {}}, "lines[1].price: unknown key; did you mean 'prices'?"),
        (
            {"count": 2, "prices": PRICES | {"p617": "x"}},
            "lines[1].prices.p617: expected a number, got a text",
        ),
    ],
)
def test_the_field_and_the_cause_are_named(read, line, message):
    with pytest.raises(InvalidInputError) as refusal:
        read({"lines": [{"count": 1}, line]}, Order)
    assert str(refusal.value) == message


def test_json_may_begin_with_a_byte_order_mark():
    text = '\ufeff{"count": 3}'
    assert decode_json(text, Line) == decode_json(text.encode(), Line) == Line(3)


@pytest.mark.parametrize(
    ("given", "label"), [("a\tb\n", "ab"), ("é" * 65, "é" * 64), (17, "17"), (["a"], "")]
)
def test_a_label_for_reports_is_short_and_printable(given, label):
    assert report_label(given) == label
