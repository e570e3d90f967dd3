"""The page that creates or edits a contract.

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
from adserver.web.console.forms.checks import add_error, all_fields, attach_error, invalid_fields
from adserver.web.console.forms.contract import MOST_ROWS, ContractForm, LabelShares, filled_in
from adserver.web.console.forms.creative import FORMAT_NAMES
from adserver.web.console.forms.fields import Values, without_blanks
from adserver.web.console.previews import preview_of
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response, status_of

_UPLOAD = re.compile(r"(creatives-\d{1,4})-upload")


async def edit(console: ConsoleRequest) -> Response:
    """The page that edits the contract in the path, or that creates one if the path has none.

    A contract of the configuration file cannot be edited, so its own page is shown instead.
    """
    before = None
    if contract_id := console.request.parameter:
        record = await console.node.contracts.get(contract_id)
        if record.owner == "file" and not console.is_post:
            return await contract_page.show(console)
        before = record.contract

    labels_seen = await console.node.forecasts.labels_seen()
    page = _EditPage(console, before, labels_seen)
    if console.is_post:
        return await page.submit()
    return await page.open()


class _EditPage:
    """The contract form during one request, from the posted fields to the page that goes back."""

    def __init__(
        self, console: ConsoleRequest, before: Contract | None, labels_seen: LabelShares
    ) -> None:
        self._console = console
        self._before = before  # None for a new contract.
        self._labels_seen = labels_seen
        # For the template, beside the form.
        self._extras: dict[str, Any] = {
            "error": None,
            "conflicts": [],
            "forecast": None,
            "added": "",
        }

    async def open(self) -> Response:
        """The form as it first appears: blank, or filled in from the contract or one to copy."""
        source = self._before
        if not source and (copied := self._console.query.get("copy")):
            source = (await self._console.node.contracts.get(copied)).contract
        fields = await self._filled_in(source)
        if not self._before and source:
            if fields["left_out"]:
                raise ConflictError("This contract does not fit the form. Copy it by the API.")
            advertiser = source.advertiser_name
            fields.update(id=f"{source.id[:123]}-copy", advertiser=advertiser, status="active")

        form, terms = await self._read(fields)
        for field in all_fields(form):
            field.errors = ()
        if self._before:
            baseline = await asyncio.to_thread(FormBaseline.of, self._before, terms)
            form.baseline.raw_data = [str(baseline)]
        return await self._page(form)

    async def submit(self) -> Response:
        """Do what the pressed button asks: save, forecast, preview, or add or remove a row."""
        fields = self._console.posted.fields
        is_short = short_form.MARK not in fields
        if is_short:
            fields = short_form.to_whole_form(fields, await self._filled_in(self._before))

        action, _, row = fields.get("do", "save").partition(" ")
        if self._console.is_stale:
            action = "preview"
        if self._before:
            fields["id"] = self._before.id

        upload_errors = await self._store_uploads(fields)
        if action == "remove":
            fields = buttons.without_row(fields, row)
        elif action == "add":
            self._extras["added"] = buttons.add_row(fields, row)

        form, terms = await self._read(fields, upload_errors, check=action in ("save", "forecast"))
        if action == "forecast" and invalid_fields(form):
            # Keep only the errors that remain once the name and the artwork are made up.
            completed = buttons.with_placeholders(fields)
            draft, terms = await self._read(completed, upload_errors, check=True)
            wrong = {field.name for field in invalid_fields(draft)}
            for field in all_fields(form):
                if field.name not in wrong:
                    field.errors = ()
        if invalid_fields(form):
            return await self._page(form, 400)

        try:
            if action == "forecast":
                await self._forecast(form, terms)
            elif action == "save" and await self._save(form, terms):
                if is_short:
                    return self._console.go_to()
                return self._console.go_to("contracts", terms["id"], "delivery", done="saved")
        except InvalidInputError as error:
            attach_error(form, error)
            return await self._page(form, 400)
        except AdServerError as error:
            self._extras["error"] = str(error)
            return await self._page(form, status_of(error))

        has_conflict = self._extras["conflicts"] or invalid_fields(form)
        return await self._page(form, 409 if has_conflict else 200)

    async def _filled_in(self, contract: Contract | None) -> MultiDict[str]:
        if contract is None:
            return MultiDict({"status": "active", "creatives-0-kind": FORMAT_NAMES[0]})
        return await asyncio.to_thread(filled_in, contract, self._console.zone, self._labels_seen)

    async def _read(
        self,
        fields: MultiDict[str],
        upload_errors: dict[str, str] | None = None,
        *,
        check: bool = False,
    ) -> tuple[ContractForm, Values]:
        """The form of these fields and its terms. `check` also applies a contract's rules."""

        def read() -> tuple[ContractForm, Values]:
            form = ContractForm(fields)
            form.validate()
            for field in all_fields(form):
                if upload_errors and field.name in upload_errors:
                    add_error(field, upload_errors[field.name])

            terms = form.terms(self._console.zone)
            if check:
                form.check(terms)
            return form, terms

        return await asyncio.to_thread(read)

    async def _store_uploads(self, fields: MultiDict[str]) -> dict[str, str]:
        """Store the uploaded images and put their URLs in `fields`. Returns errors by field.

        A browser cannot be handed a file back, so each is stored now, whichever button was pressed.
        """
        upload_errors = {}
        for name, content in self._console.posted.files.items():
            match = _UPLOAD.fullmatch(name)
            if not match:
                continue
            row = match[1]
            if fields.get("do") == f"remove {row}":
                continue

            try:
                image = await checked_image(content)
                await self._console.node.images.add(image)
            except InvalidInputError as error:
                upload_errors[name] = f"the file {error.cause}"
            except StoreError:
                upload_errors[name] = "the file could not be stored; choose it again"
            else:
                fields[f"{row}-image_url"] = self._console.base_url + IMAGE_PATH + image.name
                if not fields.get(f"{row}-size", "").strip():
                    fields[f"{row}-size"] = size_of(image.name) or ""
        return upload_errors

    def _edits(self, form: ContractForm, terms: Values, current: Contract) -> Values:
        """The terms that were typed over, apart from those that the form leaves out."""
        edits = FormBaseline.read(form.baseline.data).edits(terms, current)
        left_out = (form.left_out.data or "").split()
        return {term: value for term, value in edits.items() if term not in left_out}

    async def _forecast(self, form: ContractForm, terms: Values) -> None:
        if before := self._before:
            terms = without_blanks(msgspec.to_builtins(before) | self._edits(form, terms, before))
        draft = convert(terms, Contract)
        try:
            answer = await self._console.node.forecasts.for_draft(draft)
        except (ConflictError, StoreError) as error:
            answer = {"refused": str(error)}
        self._extras["forecast"] = answer | {"draft": draft}

    async def _save(self, form: ContractForm, terms: Values) -> bool:
        """Create or revise the contract. False if its name is taken, or its edits conflict."""
        contracts = self._console.node.contracts
        by = self._console.who.name
        if self._before is None:
            try:
                await contracts.create(convert(terms, Contract), by=by)
            except ConflictError:
                if terms["id"] not in self._console.node.context.ledger.contracts.records:
                    raise
                add_error(form.id, "another contract has this name, perhaps an archived one")
            return not form.id.errors

        def edits_to(record: ContractRecord) -> Values:
            baseline = FormBaseline.read(form.baseline.data)
            current = record.contract
            edits = self._edits(form, terms, current)
            if conflicts := baseline.conflicts(edits, current):
                baseline.acknowledge(conflicts, current)
                form.baseline.raw_data = [str(baseline)]
                stored = msgspec.to_builtins(current) | {"status": current.status}
                self._extras["conflicts"] = [
                    (term, _abridged(stored.get(term))) for term in conflicts
                ]
                raise _EditConflictError
            return edits

        with suppress(_EditConflictError):
            await contracts.revise(self._before.id, edits_to, by=by)
            return True
        return False

    async def _page(self, form: ContractForm, status: int = 200) -> Response:
        return await self._console.page(
            "contract_editor",
            403 if self._console.is_stale else status,
            form=form,
            editing=self._before,
            invalid_fields=invalid_fields(form),
            choices=lambda term: _choices(form.ticked(term), self._labels_seen),
            preview_of=lambda creative: preview_of(self._console, creative),
            most_rows=MOST_ROWS,
            **self._extras,
        )


class _EditConflictError(Exception):
    """Someone else has changed a term that this form changes too."""


def _abridged(value: object) -> str:
    if value is None:
        return "nothing"
    text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
    return text if len(text) < 300 else text[:300] + "…"


def _choices(ticked: conditions.LabelsByKey, labels_seen: LabelShares) -> dict[str, list[Values]]:
    """The labels to offer, by key. One that is ticked stays, though pages no longer send it."""
    choices = {}
    for key in sorted({*labels_seen, *ticked}):
        shares = dict(labels_seen.get(key, ()))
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
