"""The page that corrects a contract's revenue."""

import secrets

from multidict import MultiDict
from wtforms import Form

from adserver.accounts.adjustments import NewAdjustment
from adserver.campaigns.warnings import about_a_raised_price
from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert
from adserver.web.api.reports import record_adjustment
from adserver.web.console.contract_list import rows_of
from adserver.web.console.forms.checks import attach_error, invalid_fields, required
from adserver.web.console.forms.fields import Day, Hidden, Number, Text
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response


class _SignedNumber(Number):
    """A field for a number that may be negative."""

    input = "text"  # A phone's keypad for decimals has no minus.


class _AdjustmentForm(Form):
    """The form for one correction to a contract's revenue."""

    id = Hidden()  # So that a form sent twice is recorded once.
    amount = _SignedNumber(
        "Amount", [required], description="Negative for a credit, as in -120.50."
    )
    day = Day("Day", description="It goes on the statement of that month.")
    reason = Text("Reason", [required], description="The advertiser sees it on the statement.")


async def add(console: ConsoleRequest) -> Response:
    """The page that lists a contract's adjustments, and records one when its form is posted."""
    node = console.node
    contract_id = console.request.parameter
    record = await node.contracts.get(contract_id)

    blank = MultiDict({"id": secrets.token_hex(8), "day": str(console.today)})
    form = _AdjustmentForm(console.posted.fields if console.is_post else blank)
    if console.is_post and not console.is_stale and form.validate():
        try:
            new = convert(form.data | {"contract": contract_id}, NewAdjustment)
            await record_adjustment(node, console.who, new)
            return console.go_to("contracts", contract_id, "delivery", done="adjusted")
        except InvalidInputError as error:
            attach_error(form, error)

    recorded = await node.reports.adjustments(contract_id)
    (row,) = await rows_of(console, [record])
    status = 400 if invalid_fields(form) else 200
    if console.is_stale:
        status = 403
    warnings = list(about_a_raised_price(record))
    return await console.page(
        "adjust", status, form=form, row=row, adjustments=recorded, warnings=warnings
    )
