"""The changes that the contract form's buttons make to its fields before they are read."""

import re

from multidict import MultiDict

from adserver.core.calendar import WEEKDAYS
from adserver.web.console.forms.creative import FORMAT_NAMES

_LIST = re.compile(r"(creatives|dayparts|value_rules)(-\d{1,4}-files)?")
_FIRST_FIELDS = {"dayparts": "start", "value_rules": "targeting", "creatives": "kind"}


def without_row(fields: MultiDict[str], row: str) -> MultiDict[str]:
    """The fields without those of one row, such as "creatives-2"."""
    prefix = f"{row}-"
    return MultiDict([(name, text) for name, text in fields.items() if not name.startswith(prefix)])


def add_row(fields: MultiDict[str], wanted: str) -> str:
    """Add a blank row to the fields, and return its name, or "" if there is no such list.

    `wanted` is a list's name, or a format for a new creative.
    """
    kind = wanted if wanted in FORMAT_NAMES else ""
    rows = "creatives" if kind else wanted
    if not _LIST.fullmatch(rows):
        return ""

    taken = re.findall(rf"^{rows}-(\d{{1,4}})-", "\n".join(fields), re.MULTILINE)
    number = max(map(int, taken), default=-1) + 1
    added = f"{rows}-{number}"

    first_field = _FIRST_FIELDS.get(rows, "url")  # A row exists once one of its fields does.
    fields[f"{added}-{first_field}"] = kind
    if rows == "dayparts":
        fields.extend([(f"{added}-days", day) for day in WEEKDAYS])
    if kind == "video":
        fields[f"{added}-files-0-url"] = ""
    return added


def with_placeholders(fields: MultiDict[str]) -> MultiDict[str]:
    """The fields with placeholders for a missing name and missing artwork.

    A contract is forecast before it has either. A banner's size is enough.
    """
    whole = fields.copy()
    whole["id"] = fields.get("id", "").strip() or "(draft)"
    for name, size in fields.items():
        if name.endswith("-size") and size.strip():
            row = name.removesuffix("-size")
            artwork = fields.get(f"{row}-image_url", "") + fields.get(f"{row}-html", "")
            whole[f"{row}-html"] = fields.get(f"{row}-html", "") if artwork.strip() else "-"
    return whole
