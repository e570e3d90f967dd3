"""What an edit did to a contract, in words for the change log."""

from collections.abc import Iterator
from typing import Any

import msgspec

from adserver.campaigns.records import ContractRecord

_BY_STATUS = {"active": "resumed", "paused": "paused", "archived": "archived"}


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
