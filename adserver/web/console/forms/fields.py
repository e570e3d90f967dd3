"""Fields that keep what was typed, and read it as people write it."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, TypeAlias

from wtforms import Form, StringField

from adserver.inputs.urls import check_url
from adserver.web.console.forms import conditions

Values: TypeAlias = dict[str, Any]  # As the API's JSON has them.

_NUMBER = re.compile(r"[-+]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?")


class Text(StringField):
    """`data` is None when it is empty or wrong. `input` is the kind of control that shows it."""

    data: Any
    input = "text"

    def process_formdata(self, valuelist: list[Any]) -> None:
        self.data = None
        if text := self.typed.replace("\r\n", "\n").strip():
            self.data = self.parse(text)

    def parse(self, text: str) -> object:
        return text

    @property
    def typed(self) -> str:
        return str(self.raw_data[0]) if self.raw_data else ""


class Area(Text):
    input = "area"


class Hidden(Text):
    input = "hidden"


class Password(Text):
    input = "password"

    def process_formdata(self, valuelist: list[Any]) -> None:
        self.data = self.typed  # Spaces count.


class TimeOfDay(Text):
    input = "time"


class Number(Text):
    input = "decimal"

    def parse(self, text: str) -> object:
        return float(_decimal(text))


class Whole(Text):
    input = "numeric"

    def parse(self, text: str) -> object:
        if (number := _decimal(text)) != int(number) or re.fullmatch(r"\d{1,3}\.000", text):
            raise ValueError("Must be a whole number, such as 50000 or 50,000.")
        return int(number)


class Percentage(Number):
    def parse(self, text: str) -> object:
        if not 0 < (number := _decimal(text.removesuffix("%").strip())) <= 100:
            raise ValueError("Must be above 0% and at most 100%.")
        return float(number / 100)


class Share(Percentage):
    """A percentage with its sign, or else a fraction."""

    input = "text"

    def parse(self, text: str) -> object:
        if text.endswith("%"):
            return super().parse(text)
        if not 0 < (number := _decimal(text)) <= 1:
            raise ValueError("Write a percentage with its sign, such as 25%.")
        return float(number)


class Size(Text):
    def parse(self, text: str) -> object:
        return re.sub(r"(?<=\d) ?[xX×] ?", "x", text)


class UrlField(Text):
    input = "url"

    def parse(self, text: str) -> object:
        try:
            check_url("url", text)
        except ValueError:
            raise ValueError("Must be a full address, such as https://shop.example/sale.") from None
        return text


class ConditionsField(Area):
    def parse(self, text: str) -> object:
        return conditions.parse(text)


class Upload(Text):
    input = "file"


class Moment(Text):
    input = "datetime-local"

    def parse(self, text: str) -> object:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("Must be a date and time, such as 2026-03-01 09:00.") from None


class Day(Text):
    input = "date"

    def parse(self, text: str) -> object:
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise ValueError("Must be a date, such as 2026-03-01.") from None


class Choice(Text):
    input = "select"

    def __init__(self, *basics: Any, choices: Sequence[tuple[str, str]] = (), **more: Any) -> None:
        super().__init__(*basics, **more)
        self.choices = choices

    def parse(self, text: str) -> object:
        if text not in dict(self.choices):
            raise ValueError("Must be one of the choices.")
        return text


class Ticks(Choice):
    input = "ticks"

    def process_formdata(self, valuelist: list[Any]) -> None:
        self.data = valuelist


def values_of(form: Form, *names: str) -> Values:
    """Those that are filled in."""
    return given({name: form[name].data for name in names})


def given(values: Values) -> Values:
    return {k: v for k, v in values.items() if v is not False and v not in (None, "", [], {})}


def _decimal(text: str) -> Decimal:
    if len(text) > 40 or not _NUMBER.fullmatch(text):
        raise ValueError("Must be a number, with a point for decimals, such as 2.50.")
    return Decimal(text.replace(",", ""))


def number_text(number: float | None, times: int = 1) -> str:
    return "" if number is None else f"{(Decimal(str(number)) * times).normalize():f}"
