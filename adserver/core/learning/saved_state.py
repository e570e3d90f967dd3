"""What the learner saves between runs, and how to read what earlier releases saved."""

import msgspec
import numpy as np
from msgspec import Struct, field

from adserver.core.learning.model import SavedTraffic
from adserver.core.learning.sample import ROW, named_audience
from adserver.core.learning.traffic import TrafficProfile


class SavedLearner(Struct):
    """The stored form of a `Learner`.

    Arrays are little-endian doubles, with a column a contract. New fields need defaults.
    """

    format: int = 2
    traffic: SavedTraffic = field(default_factory=SavedTraffic)
    contract_ids: list[str] = []
    edges: list[float] = field(default_factory=lambda: [0.0, 0.0])
    prices: bytes = b""
    blur: float = 0.0
    yields: bytes = b""  # `DeliveryRates.sums`, under the name that is stored.


def decode_saved(saved: bytes) -> SavedLearner:
    """Read a learner's saved state, in the current format or in format 1."""
    if msgspec.msgpack.decode(saved, type=_FormatNumber).format == 1:
        return _from_format_1(msgspec.msgpack.decode(saved, type=_Format1))
    return msgspec.msgpack.decode(saved, type=SavedLearner)


class _FormatNumber(Struct):
    """Just the format of a saved state. Format 1 did not write its number."""

    format: int = 1


class _DailyProfile(Struct):
    """Format 1's traffic profile, which had the 24 hours of a day and no weekdays."""

    slots: list[float]
    seconds: list[float]


class _Format1(Struct):
    """The stored form of a learner in format 1."""

    contract_ids: list[str]
    table: bytes  # Five rows, of which the first holds the prices.
    sample: bytes
    traffic: _DailyProfile
    recent_slots: float


_ROW_1 = np.dtype(
    [("time", "<f8"), ("weight", "<f4"), ("bid", "<f4"), ("at", "<i4", 8), ("values", "<f4", 8)]
)
# Its rows name only the contracts that were running, so new rows have to outweigh them soon.
_WEIGHT_1 = 0.1


def _from_format_1(old: _Format1) -> SavedLearner:
    old_rows = np.frombuffer(old.sample, _ROW_1)
    ids = old.contract_ids
    rows = np.zeros(len(old_rows), ROW)  # All of one age, since a bad clock may have dated them.
    rows["weight"] = _WEIGHT_1 * old_rows["weight"]
    rows["bid"] = old_rows["bid"]

    audiences = [
        named_audience(
            [ids[at] for at, value in zip(positions, values, strict=True) if value],
            [value for value in values if value],
        )
        for positions, values in zip(
            old_rows["at"].tolist(), old_rows["values"].tolist(), strict=True
        )
    ]

    slots, seconds = (np.tile(each, 7) / 7 for each in (old.traffic.slots, old.traffic.seconds))
    profile = TrafficProfile(slots.tolist(), seconds.tolist())
    return SavedLearner(
        traffic=SavedTraffic(profile, rows.tobytes(), audiences, 0.0, old.recent_slots),
        contract_ids=ids,
        prices=old.table[: 8 * len(ids)],
        yields=bytes(2 * 8 * len(ids)),
    )
