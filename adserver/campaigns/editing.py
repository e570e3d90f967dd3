"""Change the stored contracts. Only a contract's owner, the file or the API, may edit it."""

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

_BY_STATUS = {"active": "resumed", "paused": "paused", "archived": "archived"}


class StoredContracts(Protocol):
    """The contracts as the ledger keeps them, in a `DocumentCache`."""

    records: _Records

    async def edit(self, change: Callable[[_Records], _Records]) -> bool: ...


class ContractEditor:
    """`sync` brings this process up to date, and `progress` gives what is delivered and due.

    A cancelled edit is stored whole or not at all. `by` names its author, for the `log`.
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
        await self._sync()
        return sorted(self._cache.records.values(), key=lambda record: record.rank)

    async def get(self, contract_id: str) -> ContractRecord:
        await self._sync()
        return find_record(self._cache.records, contract_id)

    async def create(self, contract: Contract, *, by: str = "") -> ContractRecord:
        def edit(records: _Records) -> list[ContractRecord]:
            if contract.id in records:
                raise ConflictError(f"id: contract {contract.id!r} exists already")
            return [ContractRecord.new(contract, "api", len(records), self._clock())]

        await self._store(edit, by)
        return self._cache.records[contract.id]

    async def change(
        self, contract_id: str, fields: dict[str, object], *, whole: bool = False, by: str = ""
    ) -> ContractRecord:
        """Set some keys, where None restores the default; or with `whole`, replace them all."""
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
        """As `change`, with keys that depend on the very record that they will replace."""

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
        amended = record.with_terms(contract, now, *self._progress(contract.id))
        return replace(amended, past_terms=past)

    async def _store(self, edit: Callable[[_Records], list[ContractRecord]], by: str) -> None:
        made: list[tuple[ContractRecord | None, ContractRecord]] = []

        def checked(records: _Records) -> _Records:
            edited = {record.contract.id: record for record in edit(records)}
            old = [records[name].contract for name in edited if name in records]
            if count_rules(record.contract for record in edited.values()) > count_rules(old):
                try:
                    check_rule_count(
                        "value_rules", (r.contract for r in (records | edited).values())
                    )
                except ValueError as error:
                    raise ConflictError(str(error)) from None
            made[:] = [(records.get(name), record) for name, record in edited.items()]
            return edited

        async def store_and_log() -> None:
            await self._cache.edit(checked)
            await self._log_edits(by, made)

        await self._sync()
        await asyncio.shield(store_and_log())  # No edit goes unlogged because its caller left.
        with suppress(StoreError):  # The edit stands, and what follows from it is made up later.
            await self._sync()

    async def _log_edits(
        self, by: str, made: Sequence[tuple[ContractRecord | None, ContractRecord]]
    ) -> None:
        if len(made) > _MOST_LOGGED_SINGLY:
            names = ", ".join(record.contract.id for _, record in made[:100])
            await self._log(by, "loaded", "contracts", f"{len(made):,} at once", [names])
            return
        for old, new in made:
            action, details = describe(old, new)
            if details:
                await self._log(by, action, "contract", new.contract.id, details)


def _changed(contracts: Sequence[Contract], records: _Records) -> set[str]:
    return {c.id for c in contracts if c.id in records and _differs(c, records[c.id])}


def _differs(contract: Contract, record: ContractRecord) -> bool:
    return msgspec.json.encode(contract) != msgspec.json.encode(record.contract)


def _load_time_zone(name: object) -> None:
    """Checking the terms on the event loop then reads no file."""
    try:
        check_time_zone("timezone", name if isinstance(name, str) else None)
    except ValueError as error:
        raise InvalidInputError("timezone", str(error).removeprefix("timezone: ")) from None


def describe(old: ContractRecord | None, new: ContractRecord) -> tuple[str, list[str]]:
    """A verb, and a line for each term that differs."""
    after = _terms(new)
    if old is None:
        return "created", [f"{key}: {_text(value)}" for key, value in after.items()]
    before = _terms(old)
    lines = [*_changes("", before, after), *_creative_changes(old, new)]
    if len(lines) == 1 and old.contract.status != new.contract.status:
        return _BY_STATUS[new.contract.status], lines
    return "changed", lines


def _terms(record: ContractRecord) -> dict[str, Any]:
    terms = msgspec.to_builtins(record.contract) | {"status": record.contract.status}
    return {key: value for key, value in terms.items() if key not in ("id", "creatives")}


def _creative_changes(old: ContractRecord, new: ContractRecord) -> Iterator[str]:
    before, after = (
        dict(zip(each.creative_ids, msgspec.to_builtins(each.contract.creatives), strict=True))
        for each in (old, new)
    )
    for name in before | after:
        if name in before and name in after:
            yield from _changes(f"creative {name}: ", before[name], after[name])
        else:
            yield f"creative {name}: {'added' if name in after else 'removed'}"


def _changes(prefix: str, before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    for key in before | after:
        if (old := _text(before.get(key))) != (new := _text(after.get(key))):
            yield f"{prefix}{key}: {old[:200]} → {new[:200]}"


def _text(value: object) -> str:
    if value is None:
        return "unset"
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
