"""Form fields read what is typed as it was meant, or say what is wrong."""

from datetime import date, datetime

import pytest
from multidict import MultiDict
from wtforms import Form

from adserver.web.console.forms import fields


def filled_in(kind, text):
    class OneField(Form):
        value = kind()

    form = OneField(MultiDict(value=text))
    form.validate()
    return form.value


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (fields.Text, " a\r\nb ", "a\nb"),
        (fields.Password, " a ", " a "),
        (fields.Number, "1,234.50", 1234.5),
        (fields.Number, " ", None),
        (fields.WholeNumber, "50,000", 50_000),
        (fields.WholeNumber, "1e6", 1_000_000),
        (fields.Percentage, "7", 0.07),
        (fields.Share, "25 %", 0.25),
        (fields.Share, "0.25", 0.25),
        (fields.Size, "300 × 250", "300x250"),
        (fields.Day, "2026-03-01", date(2026, 3, 1)),
        (fields.Moment, "2026-03-01 09:00", datetime.fromisoformat("2026-03-01T09:00")),
    ],
)
def test_what_is_typed_is_read(kind, text, value):
    field = filled_in(kind, text)
    assert (field.data, field.errors) == (value, [])


@pytest.mark.parametrize(
    ("kind", "text", "advice"),
    [
        (fields.Number, "2,5", "a point for decimals"),
        (fields.Number, "nan", "Must be a number"),
        (fields.WholeNumber, "50.000", "whole number"),  # Fifty, or fifty thousand?
        (fields.Percentage, "101%", "at most 100%"),
        (fields.Share, "25", "with its sign"),
        (fields.UrlField, "shop.example", "full address"),
        (fields.Day, "2026-02-30", "Must be a date"),
    ],
)
def test_what_could_be_misread_is_refused_and_kept(kind, text, advice):
    field = filled_in(kind, text)
    assert (field.data, field.typed) == (None, text)
    assert advice in field.errors[0]


def test_numbers_are_written_without_exponents_or_rounding_noise():
    assert fields.number_text(0.07, times=100) == "7"
    assert fields.number_text(1e-6) == "0.000001"
    assert fields.number_text(None) == ""
