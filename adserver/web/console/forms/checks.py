"""Checks of form fields by the API's own rules, and the errors shown beside the fields."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from wtforms import Field, FieldList, Form

from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert
from adserver.web.console.forms.fields import Hidden, Values

# Patterns in the API's error messages, each with the plainer words that a form shows for it.
_REWORDINGS = [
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


def required(form: Form, field: Field) -> None:
    """A validator that refuses an empty field."""
    if field.data is None:
        add_error(field, "is required")


def valid_as(kind: Any) -> Callable[[Form, Field], None]:
    """A validator that refuses what the API would refuse for a value of the type `kind`."""

    def check(form: Form, field: Field) -> None:
        _check(field, field.data, kind)

    return check


def _check(field: Field, value: object, kind: Any) -> None:
    try:
        if value is not None:
            convert(value, kind)
    except InvalidInputError as error:
        add_error(field, error.cause)


def check_each(form: Form, values: Values, kind: type[msgspec.Struct]) -> None:
    """Check each value against its field of the struct `kind`, to show all errors in one go."""
    for each in msgspec.structs.fields(kind):
        if each.name not in form:
            continue
        field = form[each.name]
        if isinstance(field, FieldList):
            continue

        if each.required and each.name not in values:
            add_error(field, "is required")
        _check(field, values.get(each.name), each.type)


def check_all(form: Form, values: Values, kind: type[msgspec.Struct]) -> None:
    """Check each value against the struct `kind`, and if all are right, how they go together."""
    check_each(form, values, kind)
    try:
        if not invalid_fields(form):
            convert(values, kind)
    except InvalidInputError as error:
        attach_error(form, error)


def all_fields(form: Form) -> Iterator[Field]:
    """Every field of a form, with the fields of a list's rows in place of the list."""
    for field in form:
        if isinstance(field, FieldList):
            for entry in field:
                yield from all_fields(entry.form)
        else:
            yield field


def add_error(field: Field, cause: str) -> None:
    """Give a field an error, reworded as a plain sentence, unless it has one.

    A field shows its first error only. The later ones follow from it.
    """
    for pattern, plain in _REWORDINGS:
        cause = re.sub(pattern, plain, cause)
    if not field.errors:
        field.errors = [f"{cause[0].upper()}{cause[1:].rstrip('.')}."]


def invalid_fields(form: Form) -> list[Field]:
    """The fields of a form and of its rows that have an error."""
    return [field for field in all_fields(form) if field.errors]


def attach_error(form: Form, error: InvalidInputError) -> None:
    """Put an error beside the field that it names, or else beside the first visible field."""
    fields = {each.short_name: each for each in form if not isinstance(each, FieldList)}
    name = re.split(r"[.\[]", error.field)[0]
    if name in fields:
        add_error(fields[name], error.cause)
    else:
        first_visible = next(each for each in fields.values() if not isinstance(each, Hidden))
        add_error(first_visible, str(error))
