"""Translate between a contract and the text in its form."""

import csv
import hashlib
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from adserver.core.contract import Contract
from adserver.core.fields import labels
from adserver.errors import InvalidInputError

_NUMBERS = {
    "impressions": int,
    "cpm": float,
    "shortfall_cpm": float,
    "share_of_voice": float,
    "flat_fee": float,
}
_FLAGS = "hard_cap", "roadblock"
_TERMS = ("id", "advertiser", "category", *_NUMBERS, "start", "end", "pacing", "targeting", *_FLAGS)
_CREATIVE = ("size", "html", "image_url", "click_url")


def local(moment: datetime, zone: ZoneInfo) -> datetime:
    try:
        return moment.astimezone(zone)
    except OverflowError:  # Such as 9999-12-31, written for "never".
        return moment


def to_form(contract: Contract, zone: ZoneInfo) -> dict[str, str]:
    values = {key: getattr(contract, key) for key in _TERMS}
    if contract.creatives:
        values |= {key: getattr(contract.creatives[0], key) for key in _CREATIVE}
    for key in ("start", "end"):
        values[key] = values[key] and f"{local(values[key], zone):%Y-%m-%dT%H:%M}"
    values["targeting"] = "\n".join(
        f"{key} = {', '.join(map(_quoted, labels(accepted)))}"
        for key, accepted in contract.targeting.items()
    )
    values |= {key: "on" if values[key] else None for key in _FLAGS}
    values["impressions"] = contract.impressions or None
    form = {key: str(value) for key, value in values.items() if value is not None}
    return form | {"shown": " ".join(_digest(key, form) for key in (*_TERMS, *_CREATIVE))}


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"' if "," in label or '"' in label else label


def _digest(key: str, form: dict[str, str]) -> str:
    return hashlib.sha256(f"{key}={_tidy(form.get(key, ''))}".encode()).hexdigest()[:16]


def from_form(form: dict[str, str], before: Contract | None, zone: ZoneInfo) -> dict[str, Any]:
    """The keys whose text was changed. The rest keep later edits, and what a form cannot show."""
    shown = form.get("shown", "").split()
    changed = {
        key: _tidy(form.get(key, ""))
        for key in (*_TERMS, *_CREATIVE)
        if _digest(key, form) not in shown
    }
    fields = {key: _parse(key, changed[key], zone) for key in _TERMS if key in changed}
    if edits := {key: changed[key] or None for key in _CREATIVE if key in changed}:
        first, *others = msgspec.to_builtins(before.creatives if before else ()) or [{}]
        merged = {key: value for key, value in (first | edits).items() if value is not None}
        fields["creatives"] = [merged, *others]
    return fields


def _tidy(text: str) -> str:
    return text.replace("\r\n", "\n").strip()


def _parse(key: str, text: str, zone: ZoneInfo) -> object:
    if not text:
        return None
    try:
        if key in _NUMBERS:
            return _NUMBERS[key](text)
        if key in ("start", "end"):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or zone).isoformat()
    except ValueError:
        kind = "a number" if key in _NUMBERS else "a date and time"
        kind = "a whole number" if key == "impressions" else kind
        raise InvalidInputError(key, f"{text[:64]!r} is not {kind}") from None
    if key == "targeting":
        return _targeting(text)
    return True if key in _FLAGS else text


def _targeting(text: str) -> dict[str, list[str]]:
    targeting: dict[str, list[str]] = {}
    for line in filter(str.strip, text.splitlines()):
        key, _, listed = line.partition("=")
        cells = next(csv.reader([listed[:100_000]], skipinitialspace=True), [])
        accepted = [label.strip() for label in cells if label.strip()]
        if not key.strip() or not accepted:
            raise InvalidInputError("targeting", f"{line[:64]!r} is not like region = north, east")
        targeting.setdefault(key.strip(), []).extend(accepted)
    return targeting
