"""Check fields by the API's own rules, and say beside each, in plain words, what is wrong."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from wtforms import Field, FieldList, Form

from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert
from adserver.web.console.forms.fields import Hidden, Values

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
