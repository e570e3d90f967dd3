"""Tell from a table's first rows what its header leaves open."""

import re
from collections.abc import Collection, Iterator, Sequence

from adserver.analysis.traces import ad_manager, cells
from adserver.analysis.traces.header import Header
from adserver.analysis.traces.text import Row

_SIDE = re.compile(r"(?:ad|slot|adslot|creative|banner|imp)?(w|width|h|height)")
_NOT_OF_AN_AD = re.compile("screen|viewport|window|browser|device")


def take_key_value_columns(header: Header, rows: Sequence[Row], keys: Collection[str]) -> list[int]:
    """Remove from `header.targeting` the columns whose cells name their own keys.

    Returns their positions. A column for one of the targeting `keys` is never taken.
    """
    taken = [
        key
        for key, at in header.targeting.items()
        if key not in (*keys, "slot", "user")
        and (key.casefold() == ad_manager.KEY_VALUES or _mostly_key_values(_filled(rows, at)))
    ]
    return [header.targeting.pop(key) for key in taken]


def find_sizes(header: Header, rows: Sequence[Row]) -> Iterator[str]:
    """Look for the slots' sizes under other titles, note them in `header`, and yield warnings.

    Without sizes, every contract would fit every slot.
    """
    if header.fixed.keys() & {"size", "width", "height"}:
        if len(header.fixed.keys() & {"width", "height"}) == 1:
            raise ValueError("--column needs both width and height")
        return

    sides = {}
    for key, at in header.targeting.items():
        name = re.sub(r"[\W_]", "", key.casefold())
        filled = _filled(rows, at)
        if not filled or _NOT_OF_AN_AD.search(name):
            continue
        side = _SIDE.fullmatch(name)
        if side and all(cell.removesuffix(".0").isdigit() for cell in filled):
            sides["width" if side[1][0] == "w" else "height"] = at
        elif all(map(_is_sizes, filled)):
            if "size" in name:
                header.fixed["size"] = at
                yield f"column {header.titles[at]!r} is read as the slots' sizes"
                return
            yield f"every size fits every slot; if {header.titles[at]!r} is size, use --column"

    if len(sides) == 2:
        header.fixed |= sides
        width = header.titles[sides["width"]]
        height = header.titles[sides["height"]]
        yield f"columns {width!r} and {height!r} are read as the slots' sizes"


def _filled(rows: Sequence[Row], at: int) -> set[str]:
    """The distinct cells of a column that are not blank."""
    return {cell.strip() for cell in {row[at] for row in rows}} - {""}


def _mostly_key_values(filled: set[str]) -> bool:
    return 2 * sum(map(cells.holds_key_values, filled)) >= len(filled) > 0


def _is_sizes(cell: str) -> bool:
    try:
        return bool(cells.shape(cell)[0])
    except ValueError:
        return False
