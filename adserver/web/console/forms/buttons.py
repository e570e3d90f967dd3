"""What the contract form's buttons do to its fields before they are read."""

import re

from multidict import MultiDict

from adserver.core.calendar import WEEKDAYS
from adserver.web.console.forms.creative import KINDS

_LIST = re.compile(r"(creatives|dayparts|value_rules)(-\d{1,4}-files)?")
_FIRST_FIELDS = {"dayparts": "start", "value_rules": "targeting", "creatives": "kind"}


def without_row(fields: MultiDict[str], row: str) -> MultiDict[str]:
    return MultiDict([pair for pair in fields.items() if not pair[0].startswith(row + "-")])


def add_row(fields: MultiDict[str], wanted: str) -> str:
    """Takes a list's name or a kind of creative, and returns the new row's name."""
    rows, kind = ("creatives", wanted) if wanted in KINDS else (wanted, "")
    if not _LIST.fullmatch(rows):
        return ""
    taken = re.findall(rf"^{rows}-(\d{{1,4}})-", "\n".join(fields), re.MULTILINE)
    added = f"{rows}-{max(map(int, taken), default=-1) + 1}"
    fields[f"{added}-{_FIRST_FIELDS.get(rows, 'url')}"] = kind
    if rows == "dayparts":
        fields.extend([(f"{added}-days", day) for day in WEEKDAYS])
    if kind == "video":
        fields[f"{added}-files-0-url"] = ""
    return added


def with_stand_ins(fields: MultiDict[str]) -> MultiDict[str]:
    """A deal is forecast before it has a name or artwork. A banner's size is enough."""
    whole = fields.copy()
    whole["id"] = fields.get("id", "").strip() or "(draft)"
    for name, size in fields.items():
        if (row := name.removesuffix("-size")) != name and size.strip():
            artwork = fields.get(f"{row}-image_url", "") + fields.get(f"{row}-html", "")
            whole[f"{row}-html"] = fields.get(f"{row}-html", "") if artwork.strip() else "-"
    return whole
