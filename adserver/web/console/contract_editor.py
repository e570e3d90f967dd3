"""The page that books or edits a contract.

Every button posts the whole form, and all but Save get it back with nothing lost.
"""

import asyncio
import re
from contextlib import suppress
from typing import Any

import msgspec
from multidict import MultiDict

from adserver.campaigns.contract import Contract
from adserver.campaigns.images import checked_image, size_of
from adserver.campaigns.records import ContractRecord
from adserver.errors import AdServerError, ConflictError, InvalidInputError, StoreError
from adserver.inputs.validation import convert
from adserver.web.api.images import IMAGE_PATH
from adserver.web.console import contract_page
from adserver.web.console.forms import buttons, conditions, short_form
from adserver.web.console.forms.baseline import FormBaseline
from adserver.web.console.forms.checks import blame, complain, leaves, troubles
from adserver.web.console.forms.contract import MOST_ROWS, ContractForm, LabelShares, filled_in
from adserver.web.console.forms.creative import KINDS
from adserver.web.console.forms.fields import Values, given
from adserver.web.console.previews import preview_of
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response, status_of

_UPLOAD = re.compile(r"(creatives-\d{1,4})-upload")


async def edit(console: ConsoleRequest) -> Response:
    before = None
    if contract_id := console.request.parameter:
        record = await console.node.contracts.get(contract_id)
        if record.owner == "file" and not console.is_post:
            return await contract_page.show(console)
        before = record.contract
    booking = _EditPage(console, before, await console.node.forecasts.labels_seen())
    return await (booking.answer() if console.is_post else booking.open())


class _EditPage:
    def __init__(self, console: ConsoleRequest, before: Contract | None, seen: LabelShares) -> None:
        self._visit = console
        self._before = before
        self._seen = seen
        self._notes: dict[str, Any] = {"error": None, "clashes": [], "forecast": None, "added": ""}

    async def open(self) -> Response:
        source = self._before
        if not source and (copied := self._visit.query.get("copy")):
            source = (await self._visit.node.contracts.get(copied)).contract
        fields = await self._filled_in(source)
        if not self._before and source:
            if fields["left_out"]:
                raise ConflictError("This contract does not fit the form. Copy it by the API.")
            advertiser = source.advertiser_name
            fields.update(id=f"{source.id[:123]}-copy", advertiser=advertiser, status="active")
        form, terms = await self._read(fields)
        for field in leaves(form):
            field.errors = ()
        if self._before:
            form.shown.raw_data = [
                str(await asyncio.to_thread(FormBaseline.of, self._before, terms))
            ]
        return await self._page(form)

    async def answer(self) -> Response:
        fields = self._visit.posted.fields
        if is_short := short_form.MARK not in fields:
            fields = short_form.widened(fields, await self._filled_in(self._before))
        verb, _, row = fields.get("do", "save").partition(" ")
        if self._visit.is_stale:
            verb = "preview"
        if self._before:
            fields["id"] = self._before.id
        refused = await self._take_uploads(fields)
        if verb == "remove":
            fields = buttons.without_row(fields, row)
        elif verb == "add":
            self._notes["added"] = buttons.add_row(fields, row)
        form, terms = await self._read(fields, refused, check=verb in ("save", "forecast"))
        if verb == "forecast" and troubles(form):
            draft, terms = await self._read(buttons.with_stand_ins(fields), refused, check=True)
            wrong = {field.name for field in troubles(draft)}
            for field in leaves(form):
                field.errors = field.errors if field.name in wrong else ()
        if troubles(form):
            return await self._page(form, 400)
        try:
            if verb == "forecast":
                await self._forecast(form, terms)
            elif verb == "save" and await self._save(form, terms):
                saved = "contracts", terms["id"], "delivery"
                return self._visit.go_to() if is_short else self._visit.go_to(*saved, done="saved")
        except InvalidInputError as error:
            blame(form, error)
            return await self._page(form, 400)
        except AdServerError as error:
            self._notes["error"] = str(error)
            return await self._page(form, status_of(error))
        return await self._page(form, 409 if self._notes["clashes"] or troubles(form) else 200)

    async def _filled_in(self, contract: Contract | None) -> MultiDict[str]:
        if contract is None:
            return MultiDict({"status": "active", "creatives-0-kind": KINDS[0]})
        return await asyncio.to_thread(filled_in, contract, self._visit.zone, self._seen)

    async def _read(
        self, fields: MultiDict[str], refused: dict[str, str] | None = None, *, check: bool = False
    ) -> tuple[ContractForm, Values]:
        def read() -> tuple[ContractForm, Values]:
            form = ContractForm(fields)
            form.validate()
            for field in leaves(form):
                if refused and field.name in refused:
                    complain(field, refused[field.name])
            terms = form.terms(self._visit.zone)
            if check:
                form.check(terms)
            return form, terms

        return await asyncio.to_thread(read)

    async def _take_uploads(self, fields: MultiDict[str]) -> dict[str, str]:
        """A browser cannot be handed a file back, so each is stored now, and its URL typed in."""
        refused = {}
        for name, content in self._visit.posted.files.items():
            if not (match := _UPLOAD.fullmatch(name)) or fields.get("do") == f"remove {match[1]}":
                continue
            try:
                await self._visit.node.images.add(image := await checked_image(content))
            except InvalidInputError as error:
                refused[name] = f"the file {error.cause}"
            except StoreError:
                refused[name] = "the file could not be stored; choose it again"
            else:
                fields[f"{match[1]}-image_url"] = self._visit.base_url + IMAGE_PATH + image.name
                if not fields.get(f"{match[1]}-size", "").strip():
                    fields[f"{match[1]}-size"] = size_of(image.name) or ""
        return refused

    def _edits(self, form: ContractForm, terms: Values, current: Contract) -> Values:
        edits = FormBaseline.read(form.shown.data).edits(terms, current)
        left_out = (form.left_out.data or "").split()
        return {term: value for term, value in edits.items() if term not in left_out}

    async def _forecast(self, form: ContractForm, terms: Values) -> None:
        if before := self._before:
            terms = given(msgspec.to_builtins(before) | self._edits(form, terms, before))
        draft = convert(terms, Contract)
        try:
            answer = await self._visit.node.forecasts.for_draft(draft)
        except (ConflictError, StoreError) as error:
            answer = {"refused": str(error)}
        self._notes["forecast"] = answer | {"draft": draft}

    async def _save(self, form: ContractForm, terms: Values) -> bool:
        contracts = self._visit.node.contracts
        by = self._visit.who.name
        if self._before is None:
            try:
                await contracts.create(convert(terms, Contract), by=by)
            except ConflictError:
                if terms["id"] not in self._visit.node.context.ledger.contracts.records:
                    raise
                complain(form.id, "another contract has this name, perhaps an archived one")
            return not form.id.errors

        def edits_to(record: ContractRecord) -> Values:
            shown = FormBaseline.read(form.shown.data)
            current = record.contract
            edits = self._edits(form, terms, current)
            if clashes := shown.clashes(edits, current):
                shown.acknowledge(clashes, current)
                form.shown.raw_data = [str(shown)]
                stored = msgspec.to_builtins(current) | {"status": current.status}
                self._notes["clashes"] = [(term, _brief(stored.get(term))) for term in clashes]
                raise _ClashError
            return edits

        with suppress(_ClashError):
            await contracts.revise(self._before.id, edits_to, by=by)
            return True
        return False

    async def _page(self, form: ContractForm, status: int = 200) -> Response:
        return await self._visit.page(
            "contract_editor",
            403 if self._visit.is_stale else status,
            form=form,
            editing=self._before,
            troubles=troubles(form),
            choices=lambda term: _choices(form.ticked(term), self._seen),
            preview_of=lambda creative: preview_of(self._visit, creative),
            most_rows=MOST_ROWS,
            **self._notes,
        )


class _ClashError(Exception):
    pass


def _brief(value: object) -> str:
    text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
    return "nothing" if value is None else text if len(text) < 300 else text[:300] + "…"


def _choices(ticked: conditions.Wanted, seen: LabelShares) -> dict[str, list[Values]]:
    """The labels to offer, by key. One that is ticked stays, though pages no longer send it."""
    choices = {}
    for key in sorted({*seen, *ticked}):
        shares = dict(seen.get(key, ()))
        chosen = ticked.get(key, [])
        choices[key] = [
            {
                "label": label,
                "share": shares.get(label),
                "value": conditions.line(key, [label]),
                "ticked": label in chosen,
            }
            for label in dict.fromkeys([*shares, *chosen])
        ]
    return choices
