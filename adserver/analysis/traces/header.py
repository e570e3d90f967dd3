"""Find a table's header, and work out what each column means."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence

from msgspec import Struct

from adserver.analysis.traces import ad_manager
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.fields import canonical
from adserver.inputs.typos import closest, suggestion

FIXED = ("bid", "time", "page", "size")  # Columns with a fixed meaning in any trace.
SAMPLED = ("sample_weight", "bid_hidden", "floor")  # Those that a traffic sample adds.
VALUE = "value."  # Before a contract's id, for the column of what it would pay.
# The rest of a decision request, by its own names.
FIELDS = frozenset(
    {f"slot.{name}" for name in Slot.__struct_fields__ if name not in ("bid", "sizes")}
    | {f"page.{name}" for name in PageView.__struct_fields__ if name != "slots"}
)

_RUN_TOGETHER = {name.replace("_", ""): name for name in SAMPLED}  # For "Sample Weight".
_DELIMITERS = "\t,;|^þ"  # A tab first: a file of one column may hold decimal commas.


class CellError(ValueError):
    """A fault in a cell. The message names the column, and whoever reads rows adds the line."""


class Header(Struct):
    """A table's header row, and the position of each column by what it means.

    `assign_columns` fills in the positions.
    """

    line: int  # Counted from 1.
    delimiter: str
    titles: list[str]
    fixed: dict[str, int] = {}  # By a name in FIXED or SAMPLED, or "width" or "height".
    values: dict[str, int] = {}  # By contract id.
    targeting: dict[str, int] = {}  # By targeting key.
    fields: dict[str, int] = {}  # By a name in FIELDS.
    from_ad_manager: bool = False

    def folded_titles(self) -> list[str]:
        """The titles in the form in which they are compared: canonical and case-folded."""
        return list(map(_folded, self.titles))

    def error(self, at: int, cause: object) -> "CellError":
        """A CellError, for the caller to raise, that names column `at` and the cause."""
        return CellError(f"column {self.titles[at]!r}: {cause}")


def _folded(title: str) -> str:
    folded = canonical(title.lstrip("\ufeff")).casefold()
    return _RUN_TOGETHER.get(re.sub("[ -]", "", folded), folded)


def find_header(lines: Sequence[str], renames: Mapping[str, str]) -> Header:
    """The header among a file's first lines: the first with a bid column, by any delimiter.

    Whatever stands above it is a title. `renames` maps our column names to the file's. Raises
    ValueError if there is none.
    """
    bid = _folded(renames.get("bid", "bid"))
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            titles = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            folded = list(map(_folded, titles))
            if bid in folded or ad_manager.is_data_transfer(folded):
                return Header(number, delimiter, [title.strip() for title in titles])

    for number, line in enumerate(lines, 1):
        if '"slots"' in line:
            raise ValueError(
                f"line {number}: JSON Lines has one page view on each line and nothing else, "
                "not even an array around them"
            )
    first = next((line.strip() for line in lines if line.strip()), "")
    raise ValueError(
        f"line 1: no header with a column {bid!r} (the file begins {first[:80]!r}); "
        "--column bid=HEADER names another"
    )


def assign_columns(
    header: Header,
    renames: Mapping[str, str],
    contract_ids: Sequence[str],
    targeting_keys: Iterable[str],
) -> list[str]:
    """Fill in what each of the header's columns means, and return warnings.

    `renames` maps our column names to the file's. A column with no other meaning is a targeting
    key. Raises ValueError with line and cause.
    """
    titles = header.folded_titles()
    keys = sorted(targeting_keys)
    warnings = list[str]()

    meanings = {_folded(title): meaning for meaning, title in renames.items()}
    for title in meanings.keys() - set(titles):
        hint = suggestion(title, header.titles)
        raise ValueError(f"line {header.line}: --column names {title!r}, which is no header{hint}")

    replaced = set(map(_folded, renames))
    header.from_ad_manager = ad_manager.is_data_transfer(titles) and "bid" not in titles
    if header.from_ad_manager:
        replaced |= _add_ad_manager_columns(header, meanings, keys)

    fixed = {*FIXED, *_sample_columns({*titles, *replaced}, keys)}
    fixed |= replaced & {"width", "height"} - set(keys)
    for at, title in enumerate(header.titles):
        if not title or (titles[at] in replaced and titles[at] not in meanings):
            continue

        name = meanings.get(titles[at], title)
        where = f"line {header.line}, column {title!r}"
        if _folded(name) in fixed:
            columns = header.fixed
            name = _folded(name)
        elif _folded(name) in FIELDS and name not in keys:
            columns = header.fields
            name = _folded(name)
        elif _folded(name).startswith(VALUE):
            columns = header.values
            name = _spelled_as(name[len(VALUE) :].strip(), contract_ids)
            if name not in contract_ids:
                hint = suggestion(name, contract_ids)
                raise ValueError(f"{where}: the configuration has no contract {name!r}{hint}")
        else:
            columns = header.targeting
            name = _spelled_as(name, list({*keys, "slot", "user"}))
            if name not in (*keys, "slot", "user", "deal", "currency") and titles[at] in meanings:
                warnings.append(f"{where} is read as {name!r}, which nothing uses")
            elif name not in keys:
                meant = _resembles(name, contract_ids, [*titles, *replaced])
                if meant:
                    warnings.append(f"{where} is a targeting key; if it is {meant}, use --column")

        if columns.setdefault(name, at) != at:
            raise ValueError(f"{where}: appears twice")

    if "bid" not in header.fixed:
        cause = ad_manager.NO_PRICES if header.from_ad_manager else "there is no column for the bid"
        raise ValueError(f"line {header.line}: {cause}; --column bid=HEADER names another")
    return warnings


def _add_ad_manager_columns(header: Header, meanings: dict[str, str], keys: list[str]) -> set[str]:
    """Add to `meanings` Ad Manager's columns that --column left open, and return our names."""
    titles = header.folded_titles()
    named = set(map(_folded, meanings.values()))
    usual = ad_manager.columns(titles).items()
    added = {title: ours for ours, title in usual if ours not in named and title not in meanings}
    meanings |= added
    header.targeting |= {
        key: titles.index(_folded(key))
        for key in keys
        if _folded(key) in added and _folded(key) != "time"
    }
    return set(added.values())


def _sample_columns(names: set[str], keys: list[str]) -> set[str]:
    """The names in SAMPLED that have their fixed meaning in this file.

    Many logs have a `floor` of their own, which hides nothing unless `bid_hidden` says so.
    """
    free = names.intersection(SAMPLED).difference(map(_folded, keys))
    return free | {"floor"} if "bid_hidden" in free else free - {"floor"}


def _spelled_as(name: str, known: Sequence[str]) -> str:
    """The one known word that differs from `name` only by folding, or else `name`."""
    alike = [word for word in known if _folded(word) == _folded(name)]
    return alike[0] if len(alike) == 1 else name


def _resembles(name: str, contract_ids: Sequence[str], present: list[str]) -> str | None:
    """The column of ours that a title may have been meant as, if any."""
    if _folded(name) in ("timestamp", "date", "datetime"):
        return None if "time" in present else "time"
    names = [each for each in FIXED if each not in present]
    names += [VALUE + each for each in contract_ids]
    return closest(name, names, likeness=0.8)
