"""The editing of stored contracts. Only a contract's owner, the file or the API, may edit it."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Protocol

import msgspec
from msgspec.structs import replace

from adserver.campaigns.contract import Contract
from adserver.campaigns.pricing import Counts, with_past_terms
from adserver.campaigns.records import ContractRecord, find_record
from adserver.core.calendar import check_time_zone
from adserver.core.contract import check_rule_count, count_rules
from adserver.errors import ConflictError, InvalidInputError, StoreError
from adserver.inputs.validation import convert

_Records = dict[str, ContractRecord]
# Takes who, what they did, the kind of thing, its name, and details.
_Log = Callable[[str, str, str, str, Sequence[str]], Awaitable[None]]

_THE_FILE = "configuration file"
_MOST_LOGGED_SINGLY = 20

_VERB_FOR_STATUS = {"active": "resumed", "paused": "paused", "archived": "archived"}


class StoredContracts(Protocol):
    """The contracts as the ledger keeps them, in a `DocumentCache`."""

    records: _Records

    async def edit(self, change: Callable[[_Records], _Records]) -> bool: ...


class ContractEditor:
    """The service that reads, creates and changes stored contracts, and logs each edit.

    `sync` brings this node up to date, and `progress` gives what a contract has delivered and what
    is due. A cancelled edit is stored whole or not at all. `by` names its author, for the `log`.
    """

    def __init__(
        self,
        cache: StoredContracts,
        sync: Callable[[], Awaitable[None]],
        progress: Callable[[str], tuple[int, float]],
        counts: Callable[[str], Counts],
        clock: Callable[[], float],
        log: _Log,
    ) -> None:
        self._cache = cache
        self._sync = sync
        self._progress = progress
        self._clock = clock
        self._counts = counts
        self._log = log

    async def all(self) -> list[ContractRecord]:
        """Every contract's record, up to date and in the order of creation."""
        await self._sync()
        return sorted(self._cache.records.values(), key=lambda record: record.rank)

    async def get(self, contract_id: str) -> ContractRecord:
        """One contract's record, up to date. Raises NotFoundError if there is none."""
        await self._sync()
        return find_record(self._cache.records, contract_id)

    async def create(self, contract: Contract, *, by: str = "") -> ContractRecord:
        """Store a new contract that the API owns. Raises ConflictError if its id is taken."""

        def edit(records: _Records) -> list[ContractRecord]:
            if contract.id in records:
                raise ConflictError(f"id: contract {contract.id!r} exists already")
            return [ContractRecord.new(contract, "api", len(records), self._clock())]

        await self._store(edit, by)
        return self._cache.records[contract.id]

    async def change(
        self, contract_id: str, fields: dict[str, object], *, whole: bool = False, by: str = ""
    ) -> ContractRecord:
        """Set some of a contract's keys, where None restores the default; or with `whole`, all."""
        await asyncio.to_thread(_load_time_zone, fields.get("timezone"))
        return await self.revise(contract_id, lambda _: fields, whole=whole, by=by)

    async def revise(
        self,
        contract_id: str,
        fields_for: Callable[[ContractRecord], dict[str, object]],
        *,
        whole: bool = False,
        by: str = "",
    ) -> ContractRecord:
        """Edit as `change` does, with keys that depend on the very record that they replace."""

        def edit(records: _Records) -> list[ContractRecord]:
            record = find_record(records, contract_id)
            if record.owner == "file":
                raise ConflictError(
                    f"contract {contract_id!r} belongs to the configuration file; "
                    "edit it there and send SIGHUP"
                )

            kept = {"id": contract_id} if whole else msgspec.to_builtins(record.contract)
            fields = kept | fields_for(record)
            merged = {key: value for key, value in fields.items() if value is not None}
            contract = convert(merged, Contract)
            if contract.id != contract_id:
                raise InvalidInputError("id", "cannot be changed")
            return [self._amended(record, contract)]

        await self._store(edit, by)
        return self._cache.records[contract_id]

    async def follow_file(self, contracts: Sequence[Contract], *, blank: bool = False) -> None:
        """Store the file's contracts. One that left the file is archived, with its delivery.

        A `blank` file, with no key at all, was more likely cut short, so it archives none.
        """
        await self._sync()
        compared = self._cache.records
        changed = await asyncio.to_thread(_changed, contracts, compared)

        def edit(records: _Records) -> list[ContractRecord]:
            edited = []
            rank = len(records)
            for at, contract in enumerate(contracts):
                record = records.get(contract.id)
                if record is None:
                    edited.append(ContractRecord.new(contract, "file", rank, self._clock()))
                    rank += 1
                elif record.owner == "api":
                    raise ConflictError(
                        f"contracts[{at}].id: {contract.id!r} belongs to the API; use another id"
                    )
                elif contract.id in changed or (
                    record is not compared.get(contract.id) and _differs(contract, record)
                ):
                    edited.append(self._amended(record, contract))

            for contract_id in records.keys() - {contract.id for contract in contracts}:
                record = records[contract_id]
                if record.owner == "file" and record.contract.status != "archived":
                    if blank:
                        raise ConflictError("is empty; write `contracts = []` to archive them all")
                    archived = replace(record.contract, status="archived")
                    edited.append(self._amended(record, archived))
            return edited

        await self._store(edit, _THE_FILE)

    def _amended(self, record: ContractRecord, contract: Contract) -> ContractRecord:
        now = self._clock()
        counts = self._counts(contract.id)
        past = with_past_terms(record.past_terms, record.contract, contract, now, counts)
        delivered, due = self._progress(contract.id)
        amended = record.with_terms(contract, now, delivered, due)
        return replace(amended, past_terms=past)

    async def _store(self, edit: Callable[[_Records], list[ContractRecord]], by: str) -> None:
        """Apply an edit to the stored records, log it, and bring this node up to date."""
        edits: list[tuple[ContractRecord | None, ContractRecord]] = []

        def checked(records: _Records) -> _Records:
            edited = {record.contract.id: record for record in edit(records)}
            _check_value_rules(records, edited)
            edits[:] = [(records.get(name), record) for name, record in edited.items()]
            return edited

        async def store_and_log() -> None:
            await self._cache.edit(checked)
            await self._log_edits(by, edits)

        await self._sync()
        await asyncio.shield(store_and_log())  # No edit goes unlogged because its caller left.
        with suppress(StoreError):  # The edit stands, and what follows from it is made up later.
            await self._sync()

    async def _log_edits(
        self, by: str, edits: Sequence[tuple[ContractRecord | None, ContractRecord]]
    ) -> None:
        if len(edits) > _MOST_LOGGED_SINGLY:
            names = ", ".join(record.contract.id for _, record in edits[:100])
            await self._log(by, "loaded", "contracts", f"{len(edits):,} at once", [names])
            return
        for old, new in edits:
            action, details = describe(old, new)
            if details:
                await self._log(by, action, "contract", new.contract.id, details)


def _check_value_rules(records: _Records, edited: _Records) -> None:
    """Refuse an edit that adds value rules, and leaves more of them than are allowed in all."""
    before = count_rules(records[name].contract for name in edited if name in records)
    after = count_rules(record.contract for record in edited.values())
    if after > before:
        contracts = (record.contract for record in (records | edited).values())
        try:
            check_rule_count("value_rules", contracts)
        except ValueError as error:
            raise ConflictError(str(error)) from None


def _changed(contracts: Sequence[Contract], records: _Records) -> set[str]:
    return {c.id for c in contracts if c.id in records and _differs(c, records[c.id])}


def _differs(contract: Contract, record: ContractRecord) -> bool:
    return msgspec.json.encode(contract) != msgspec.json.encode(record.contract)


def _load_time_zone(name: object) -> None:
    """Check a time zone and cache it, so that the event loop need not read its file."""
    try:
        check_time_zone("timezone", name if isinstance(name, str) else None)
    except ValueError as error:
        raise InvalidInputError("timezone", str(error).removeprefix("timezone: ")) from None


def describe(old: ContractRecord | None, new: ContractRecord) -> tuple[str, list[str]]:
    """An edit as the change log gives it: a verb, and a line for each term that differs."""
    after = _terms(new)
    if old is None:
        return "created", [f"{key}: {_text(value)}" for key, value in after.items()]
    before = _terms(old)
    lines = [*_changes("", before, after), *_creative_changes(old, new)]
    if len(lines) == 1 and old.contract.status != new.contract.status:
        return _VERB_FOR_STATUS[new.contract.status], lines
    return "changed", lines


def _terms(record: ContractRecord) -> dict[str, Any]:
    terms = msgspec.to_builtins(record.contract) | {"status": record.contract.status}
    return {key: value for key, value in terms.items() if key not in ("id", "creatives")}


def _creative_changes(old: ContractRecord, new: ContractRecord) -> Iterator[str]:
    before = _creatives_by_id(old)
    after = _creatives_by_id(new)
    for name in before | after:
        if name in before and name in after:
            yield from _changes(f"creative {name}: ", before[name], after[name])
        else:
            yield f"creative {name}: {'added' if name in after else 'removed'}"


def _creatives_by_id(record: ContractRecord) -> dict[str, Any]:
    creatives = msgspec.to_builtins(record.contract.creatives)
    return dict(zip(record.creative_ids, creatives, strict=True))


def _changes(prefix: str, before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    for key in before | after:
        old = _text(before.get(key))
        new = _text(after.get(key))
        if old != new:
            yield f"{prefix}{key}: {old[:200]} → {new[:200]}"


def _text(value: object) -> str:
    if value is None:
        return "unset"
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
