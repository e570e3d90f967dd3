"""Fields that keep what was typed, and say in plain words what is wrong with it."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, TypeAlias

import msgspec
from wtforms import Field, FieldList, Form, StringField

from adserver.core.fields import check_url
from adserver.errors import InvalidInputError
from adserver.validation import convert
from adserver.web.dashboard.forms import conditions

Values: TypeAlias = dict[str, Any]  # As the API's JSON has them.

_NUMBER = re.compile(r"[-+]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?")
# From the words of the API's refusals.
_PLAINER = [
    (r"expected an? \w+ >= (\S+?)(\.0)?\Z", r"must be at least \1"),
    (r"expected an? \w+ > (\S+?)(\.0)?\Z", r"must be above \1"),
    (r"expected an? \w+ <= (\S+?)(\.0)?\Z", r"must be at most \1"),
    (r"expected a text of length <= (\d+)", r"must have at most \1 characters"),
    (r"expected .* of length >= 1\Z", "is required"),
    (r"expected array of length <= (\d+)", r"may have at most \1"),
    (r"give either cpm, or cpc with click_rate", "give either a CPM or a price per click"),
    (r"cpc and click_rate go together", "a price per click and a click rate go together"),
    (r"give either html or image_url", "give either an image or HTML"),
    (r"give either cpm or multiplier", "give either a CPM or a multiplier"),
    (r"does not go with share_of_voice", "does not go with a sponsorship; clear one of the two"),
    (r"with flat_fee or roadblock", "with a flat fee or a roadblock"),
    (r"must be after start .*", "must be after the start"),
]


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


class Link(Text):
    input = "url"

    def parse(self, text: str) -> object:
        try:
            check_url("url", text)
        except ValueError:
            raise ValueError("Must be a full address, such as https://shop.example/sale.") from None
        return text


class Conditions(Area):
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


def required(form: Form, field: Field) -> None:
    if field.data is None:
        complain(field, "is required")


def fits(kind: Any) -> Callable[[Form, Field], None]:
    """A validator from a type that the API checks too."""

    def check(form: Form, field: Field) -> None:
        _check(field, field.data, kind)

    return check


def _check(field: Field, value: object, kind: Any) -> None:
    try:
        if value is not None:
            convert(value, kind)
    except InvalidInputError as error:
        complain(field, error.cause)


def values_of(form: Form, *names: str) -> Values:
    """Those that are filled in."""
    return given({name: form[name].data for name in names})


def given(values: Values) -> Values:
    return {k: v for k, v in values.items() if v is not False and v not in (None, "", [], {})}


def check_each(form: Form, values: Values, kind: type[msgspec.Struct]) -> None:
    """Each value on its own, so that every wrong field is pointed out in one go."""
    for each in msgspec.structs.fields(kind):
        if each.name in form and not isinstance(field := form[each.name], FieldList):
            if each.required and each.name not in values:
                complain(field, "is required")
            _check(field, values.get(each.name), each.type)


def checked(form: Form, values: Values, kind: type[msgspec.Struct]) -> None:
    """Each value, and then how they go together."""
    check_each(form, values, kind)
    try:
        if not troubles(form):
            convert(values, kind)
    except InvalidInputError as error:
        blame(form, error)


def _decimal(text: str) -> Decimal:
    if len(text) > 40 or not _NUMBER.fullmatch(text):
        raise ValueError("Must be a number, with a point for decimals, such as 2.50.")
    return Decimal(text.replace(",", ""))


def number_text(number: float | None, times: int = 1) -> str:
    return "" if number is None else f"{(Decimal(str(number)) * times).normalize():f}"


def leaves(form: Form) -> Iterator[Field]:
    for field in form:
        if isinstance(field, FieldList):
            for entry in field:
                yield from leaves(entry.form)
        else:
            yield field


def complain(field: Field, cause: str) -> None:
    """A field shows its first trouble only. The later ones follow from it."""
    for pattern, plain in _PLAINER:
        cause = re.sub(pattern, plain, cause)
    field.errors = field.errors or [f"{cause[0].upper()}{cause[1:].rstrip('.')}."]


def troubles(form: Form) -> list[Field]:
    return [field for field in leaves(form) if field.errors]


def blame(form: Form, error: InvalidInputError) -> None:
    """Put an error beside the field that it names, or else beside the form's first."""
    fields = {each.short_name: each for each in form if not isinstance(each, FieldList)}
    if named := fields.get(re.split(r"[.\[]", error.field)[0]):
        complain(named, error.cause)
    else:
        complain(next(each for each in fields.values() if not isinstance(each, Hidden)), str(error))
