"""Write visits as a trace that reads back as the same visits."""

import codecs
import csv
import gzip
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from datetime import UTC, datetime
from typing import Any, BinaryIO, cast

import msgspec

from adserver.analysis.traces import ad_manager
from adserver.analysis.traces.header import FIXED, SAMPLED
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.creatives import FORMATS
from adserver.core.fields import labels

_MOST_LABEL_COLUMNS = 100  # Pages choose their own keys, so there may be any number.
_LEADING = "time", "page", "sample_weight", "slot.id", "size", "bid", "floor", "bid_hidden"
_RESERVED = {
    *FIXED,
    *(name.replace("_", "") for name in SAMPLED),
    "slot",
    "user",
    "deal",
    "currency",
    ad_manager.KEY_VALUES,
}
_PLAIN_KEY = re.compile(r"(?!.*(?:size|width|height)|[wh]\Z)[a-z][a-z0-9_-]{0,63}").fullmatch
# What neither a spreadsheet nor our reader takes for a formula, a list or a number to tidy.
_PLAIN_TEXT = re.compile(r"(?!0\d|\d+\.0+\Z)[\w/](?:[\w .:/+-]*[\w/])?").fullmatch


def write_trace(visits: Iterable[Visit], file: BinaryIO, name: str) -> int:
    """Write visits to a file, and return how many there were.

    The file is CSV if `name` ends in .csv or .csv.gz, and else JSON Lines. A CSV header names every
    label, so for CSV the visits are held in memory.
    """
    name = name.lower()
    compressed = name.endswith(".gz")
    with gzip.GzipFile("", "wb", fileobj=file, mtime=0) if compressed else nullcontext(file) as out:
        if name.removesuffix(".gz").endswith(".csv"):
            return _write_table(list(visits), cast(BinaryIO, out))
        count = 0
        for visit in visits:
            out.write(msgspec.json.encode(_request(visit)) + b"\n")
            count += 1
        return count


def _request(visit: Visit) -> dict[str, Any]:
    """A visit as a line of JSON Lines has it: a decision request, with time, weight and floors."""
    request: dict[str, Any] = {}
    if visit.time is not None:
        request["time"] = datetime.fromtimestamp(visit.time, UTC).isoformat().replace("+00:00", "Z")
    request |= {"weight": visit.weight} | msgspec.to_builtins(visit.view)
    for at, floor in enumerate(visit.floors):
        request["slots"][at] |= {
            "floor": None if floor == math.inf else floor,
            "bid_hidden": visit.hidden_under(at) > 0,
        }
    return request


def _write_table(visits: list[Visit], file: BinaryIO) -> int:
    uses = Counter(key for visit in visits for key in visit.view.targeting)
    plain_keys = (
        key
        for key, _ in uses.most_common()
        if _PLAIN_KEY(key) and re.sub("[_-]", "", key) not in _RESERVED
    )
    keys = set(list(plain_keys)[:_MOST_LABEL_COLUMNS])

    rows = [row for page, visit in enumerate(visits, 1) for row in _rows(page, visit, keys)]
    used = {title for row in rows for title in row} | {"bid"}
    titles = [title for title in _LEADING if title in used]
    titles += sorted(used.difference(titles), key=lambda title: ("." in title, title))

    table = csv.DictWriter(codecs.getwriter("utf-8")(file), titles, lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
    return len(visits)


def _rows(page: int, visit: Visit, keys: set[str]) -> Iterator[dict[str, str]]:
    """A visit's CSV rows, one a slot. `keys` are the labels that have columns.

    A label that would not read back from a column of its own goes into `page.targeting`.
    """
    request = _request(visit)
    slots = request.pop("slots")
    shared = {"page": str(page), "sample_weight": _number(request.pop("weight"))}
    if "time" in request:
        shared["time"] = request.pop("time")

    unusual = {}
    for key, value in request.pop("targeting", {}).items():
        if key in keys and (texts := labels(value)) and all(map(_PLAIN_TEXT, texts)):
            shared[key] = "|".join(texts)
        else:
            unusual[key] = value
    if unusual:
        request["targeting"] = unusual
    shared |= _fields("page", request)

    for slot in slots:
        formats = [*slot.pop("sizes", ()), *(name for name in FORMATS if name in slot)]
        row = shared | {"size": "|".join(formats)}
        if (bid := slot.pop("bid", None)) is not None:
            row["bid"] = _number(bid)
        if "floor" in slot:
            floor = slot.pop("floor")
            row["floor"] = "inf" if floor is None else _number(floor)
            row["bid_hidden"] = "true" if slot.pop("bid_hidden") else "false"
        yield row | _fields("slot", slot)


def _fields(owner: str, fields: dict[str, Any]) -> dict[str, str]:
    """The cells of columns such as `slot.video`: plain text as it is, and the rest as JSON."""
    return {
        f"{owner}.{name}": value
        if isinstance(value, str) and _PLAIN_TEXT(value)
        else msgspec.json.encode(value).decode()
        for name, value in fields.items()
    }


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
