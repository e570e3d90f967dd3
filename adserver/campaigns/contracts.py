"""Change the stored contracts. Only a contract's owner, the file or the API, may edit it."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from adserver.campaigns.records import ContractRecord
from adserver.campaigns.shelf import Shelf
from adserver.core.contract import Contract, check_rule_count, count_rules
from adserver.errors import ConflictError, InvalidInputError, NotFoundError, StoreError
from adserver.validation import convert

_Records = dict[str, ContractRecord]


class Contracts:
    """`sync` brings this process up to date, and `progress` gives what is delivered and due.

    A cancelled edit is stored whole or not at all.
    """

    def __init__(
        self,
        shelf: Shelf[ContractRecord],
        sync: Callable[[], Awaitable[None]],
        progress: Callable[[str], tuple[int, float]],
        clock: Callable[[], float],
    ) -> None:
        self._shelf, self._sync, self._progress, self._clock = shelf, sync, progress, clock

    async def all(self) -> list[ContractRecord]:
        await self._sync()
        return sorted(self._shelf.records.values(), key=lambda record: record.rank)

    async def get(self, contract_id: str) -> ContractRecord:
        await self._sync()
        return _find(self._shelf.records, contract_id)

    async def create(self, contract: Contract) -> ContractRecord:
        def edit(records: _Records) -> list[ContractRecord]:
            if contract.id in records:
                raise ConflictError(f"id: contract {contract.id!r} exists already")
            return [ContractRecord.new(contract, "api", len(records), self._clock())]

        await self._store(edit)
        return self._shelf.records[contract.id]

    async def change(
        self, contract_id: str, fields: dict[str, object], *, whole: bool = False
    ) -> ContractRecord:
        """Set some keys, where None restores the default; or with `whole`, replace them all."""

        def edit(records: _Records) -> list[ContractRecord]:
            record = _find(records, contract_id)
            if record.owner == "file":
                raise ConflictError(
                    f"contract {contract_id!r} belongs to the configuration file; "
                    "edit it there and send SIGHUP"
                )
            kept = {"id": contract_id} if whole else msgspec.to_builtins(record.contract)
            merged = {key: value for key, value in (kept | fields).items() if value is not None}
            contract = convert(merged, Contract)
            if contract.id != contract_id:
                raise InvalidInputError("id", "cannot be changed")
            return [self._amended(record, contract)]

        await self._store(edit)
        return self._shelf.records[contract_id]

    async def follow_file(self, contracts: Sequence[Contract], *, blank: bool = False) -> None:
        """Store the file's contracts. One that left the file is archived, with its delivery.

        A `blank` file, with no key at all, was more likely cut short, so it archives none.
        """

        def edit(records: _Records) -> list[ContractRecord]:
            edited, rank = [], len(records)
            for at, contract in enumerate(contracts):
                record = records.get(contract.id)
                if record is None:
                    edited.append(ContractRecord.new(contract, "file", rank, self._clock()))
                    rank += 1
                elif record.owner == "api":
                    raise ConflictError(
                        f"contracts[{at}].id: {contract.id!r} belongs to the API; use another id"
                    )
                elif msgspec.json.encode(contract) != msgspec.json.encode(record.contract):
                    edited.append(self._amended(record, contract))
            for contract_id in records.keys() - {contract.id for contract in contracts}:
                record = records[contract_id]
                if record.owner == "file" and record.contract.status != "archived":
                    if blank:
                        raise ConflictError("is empty; write `contracts = []` to archive them all")
                    archived = replace(record.contract, status="archived")
                    edited.append(self._amended(record, archived))
            return edited

        await self._store(edit)

    def _amended(self, record: ContractRecord, contract: Contract) -> ContractRecord:
        return record.with_terms(contract, self._clock(), *self._progress(contract.id))

    async def _store(self, edit: Callable[[_Records], list[ContractRecord]]) -> None:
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
            return edited

        await self._sync()
        await self._shelf.edit(checked)
        with suppress(StoreError):  # The edit stands, and what follows from it is made up later.
            await self._sync()


def _find(records: _Records, contract_id: str) -> ContractRecord:
    if contract_id not in records:
        raise NotFoundError(f"no contract {contract_id[:128]!r}")
    return records[contract_id]
