"""The form that corrects a contract's revenue."""

import secrets

from multidict import MultiDict
from wtforms import Form

from adserver.campaigns.warnings import about_a_raised_price
from adserver.errors import InvalidInputError
from adserver.reporting.adjustments import NewAdjustment
from adserver.validation import convert
from adserver.web.dashboard.contract_list import rows_of
from adserver.web.dashboard.forms.checks import blame, required, troubles
from adserver.web.dashboard.forms.fields import Day, Hidden, Number, Text
from adserver.web.dashboard.visit import Visit
from adserver.web.http import Response
from adserver.web.report_api import record_adjustment


class _Signed(Number):
    input = "text"  # A phone's keypad for decimals has no minus.


class _AdjustmentForm(Form):
    id = Hidden()  # So that a form sent twice is recorded once.
    amount = _Signed("Amount", [required], description="Negative for a credit, as in -120.50.")
    day = Day("Day", description="It goes on the statement of that month.")
    reason = Text("Reason", [required], description="The advertiser sees it on the statement.")


async def add(visit: Visit) -> Response:
    node = visit.node
    record = await node.contracts.get(contract_id := visit.request.parameter)
    blank = MultiDict({"id": secrets.token_hex(8), "day": str(visit.today)})
    form = _AdjustmentForm(visit.posted.fields if visit.is_post else blank)
    if visit.is_post and not visit.is_stale and form.validate():
        try:
            new = convert(form.data | {"contract": contract_id}, NewAdjustment)
            await record_adjustment(node, visit.who, new)
            return visit.go_to("contracts", contract_id, "delivery", done="adjusted")
        except InvalidInputError as error:
            blame(form, error)
    known = await node.reports.adjustments(contract_id)
    (row,) = await rows_of(visit, [record])
    status = 403 if visit.is_stale else 400 if troubles(form) else 200
    warnings = list(about_a_raised_price(record))
    return await visit.page(
        "adjust", status, form=form, row=row, adjustments=known, warnings=warnings
    )
