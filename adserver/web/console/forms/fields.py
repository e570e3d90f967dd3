"""Form fields that keep what was typed, and read it as people write it."""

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
    """A field for a line of text, and the base of all the console's fields but the checkbox.

    `data` is None when it is empty or wrong. `input` is the kind of control that shows it.
    """

    data: Any
    input = "text"

    def process_formdata(self, valuelist: list[Any]) -> None:
        """Set `data` from what was typed, without the white space around it. WTForms calls it."""
        self.data = None
        if text := self.typed.replace("\r\n", "\n").strip():
            self.data = self.parse(text)

    def parse(self, text: str) -> object:
        """The value of a text that is not empty. A ValueError's message becomes the error."""
        return text

    @property
    def typed(self) -> str:
        """The text as it was sent, to be shown again even if it is wrong."""
        return str(self.raw_data[0]) if self.raw_data else ""


class TextArea(Text):
    """A field for several lines of text."""

    input = "area"


class Hidden(Text):
    """A field that the form carries along unseen."""

    input = "hidden"


class Password(Text):
    """A field for a password, which is never trimmed and never shown again."""

    input = "password"

    def process_formdata(self, valuelist: list[Any]) -> None:
        self.data = self.typed  # Spaces count.


class TimeOfDay(Text):
    """A field for a time such as 08:00, which stays text."""

    input = "time"


class Number(Text):
    """A field for a decimal number, which may have commas between its thousands."""

    input = "decimal"

    def parse(self, text: str) -> object:
        return float(_decimal(text))


class WholeNumber(Text):
    """A field for a whole number, which may have commas between its thousands."""

    input = "numeric"

    def parse(self, text: str) -> object:
        number = _decimal(text)
        may_mean_thousands = re.fullmatch(r"\d{1,3}\.000", text)
        if number != int(number) or may_mean_thousands:
            raise ValueError("Must be a whole number, such as 50000 or 50,000.")
        return int(number)


class Percentage(Number):
    """A field for a percentage above 0 and up to 100, whose value is the fraction."""

    def parse(self, text: str) -> object:
        number = _decimal(text.removesuffix("%").strip())
        if not 0 < number <= 100:
            raise ValueError("Must be above 0% and at most 100%.")
        return float(number / 100)


class Share(Percentage):
    """A field for a share, typed as a percentage with its sign or else as a fraction."""

    input = "text"

    def parse(self, text: str) -> object:
        if text.endswith("%"):
            return super().parse(text)
        number = _decimal(text)
        if not 0 < number <= 1:
            raise ValueError("Write a percentage with its sign, such as 25%.")
        return float(number)


class Size(Text):
    """A field for sizes in pixels, which reads "300 × 250" as "300x250"."""

    def parse(self, text: str) -> object:
        return re.sub(r"(?<=\d) ?[xX×] ?", "x", text)


class UrlField(Text):
    """A field for a full web address."""

    input = "url"

    def parse(self, text: str) -> object:
        try:
            check_url("url", text)
        except ValueError:
            raise ValueError("Must be a full address, such as https://shop.example/sale.") from None
        return text


class ConditionsField(TextArea):
    """A field for targeting as text, whose value is a `Conditions`."""

    def parse(self, text: str) -> object:
        return conditions.parse(text)


class Upload(Text):
    """A file input. The file itself arrives in `Posted.files`; the field shows its errors."""

    input = "file"


class Moment(Text):
    """A field for a date and time, with or without a time zone."""

    input = "datetime-local"

    def parse(self, text: str) -> object:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("Must be a date and time, such as 2026-03-01 09:00.") from None


class Day(Text):
    """A field for a date, written as 2026-03-01."""

    input = "date"

    def parse(self, text: str) -> object:
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise ValueError("Must be a date, such as 2026-03-01.") from None


class Choice(Text):
    """A drop-down list, whose `choices` are pairs of a value and its label."""

    input = "select"

    def __init__(self, *basics: Any, choices: Sequence[tuple[str, str]] = (), **more: Any) -> None:
        super().__init__(*basics, **more)
        self.choices = choices

    def parse(self, text: str) -> object:
        if text not in dict(self.choices):
            raise ValueError("Must be one of the choices.")
        return text


class Checkboxes(Choice):
    """A group of checkboxes, whose value is the list of those that are ticked."""

    input = "ticks"

    def process_formdata(self, valuelist: list[Any]) -> None:
        self.data = valuelist


def values_of(form: Form, *names: str) -> Values:
    """The values of those of the named fields that are filled in."""
    return without_blanks({name: form[name].data for name in names})


def without_blanks(values: Values) -> Values:
    """The values without those that are None, False or empty. A zero stays."""
    return {
        name: value
        for name, value in values.items()
        if value is not False and value not in (None, "", [], {})
    }


def _decimal(text: str) -> Decimal:
    if len(text) > 40 or not _NUMBER.fullmatch(text):
        raise ValueError("Must be a number, with a point for decimals, such as 2.50.")
    return Decimal(text.replace(",", ""))


def number_text(number: float | None, times: int = 1) -> str:
    """A number multiplied by `times`, as a field shows it: no exponent, no trailing zeros."""
    return "" if number is None else f"{(Decimal(str(number)) * times).normalize():f}"
