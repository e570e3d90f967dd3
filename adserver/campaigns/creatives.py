"""Creatives' ids, and whose turn it is."""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import msgspec

from adserver.core.contract import Creative

# From the surest sign that two are the same creative to the weakest.
_LIKENESSES: list[Callable[[Creative], object]] = [
    lambda c: (c.size, c.html, c.image_url, c.video, c.native, c.click_url),
    lambda c: (c.size, c.html, c.image_url, c.video, c.native),
    lambda c: (c.format, c.click_url),
]


def first_ids(contract_id: str, creatives: Sequence[Creative]) -> list[str]:
    if not any(creative.id for creative in creatives):
        return [f"{contract_id}-{number}" for number in range(1, len(creatives) + 1)]
    return carry_ids(contract_id, {}, creatives, 0)[0]


def carry_ids(
    contract_id: str, before: Mapping[str, Creative], after: Sequence[Creative], ever: int
) -> tuple[list[str], int]:
    """The ids after an edit, and how many numbers have been used. A number is never used again."""
    ids = [creative.id for creative in after]
    for likeness in _LIKENESSES:
        taken = set(ids)
        free: dict[object, list[str]] = {}
        for name, old in before.items():
            if name not in taken:
                free.setdefault(likeness(old), []).append(name)
        for at, creative in enumerate(after):
            if ids[at] is None and (alike := free.get(likeness(creative))):
                ids[at] = alike.pop(0)
    taken, named = set(ids), []
    for chosen in ids:
        while chosen is None:
            ever += 1
            chosen = None if f"{contract_id}-{ever}" in taken else f"{contract_id}-{ever}"
        named.append(chosen)
    return named, ever


def house_ids(creatives: Sequence[Creative]) -> list[str]:
    """House ads are not stored, so one without an id is known by what it shows."""
    return [c.id or f"house-{zlib.crc32(_content(c)):08x}" for c in creatives]


def _content(creative: Creative) -> bytes:
    if creative.size:
        return f"{creative.size} {creative.html or creative.image_url}".encode()
    return msgspec.json.encode(creative.video or creative.native)


class CreativeRotation:
    def __init__(self) -> None:
        self._turns: Counter[tuple[object, ...]] = Counter()

    def next(self, owner: str, creatives: Sequence[Creative], keys: Sequence[str]) -> int | None:
        """The index of a creative that fits. They take turns, each for as many as its weight."""
        fitting = [
            at
            for at, c in enumerate(creatives)
            if (c.size in keys if c.size else any(map(c.fits, keys)))
        ]
        if len(fitting) <= 1:
            return fitting[0] if fitting else None
        key = owner, *fitting
        turn = self._turns[key] % sum(creatives[at].weight for at in fitting)
        self._turns[key] = turn + 1
        for at in fitting:
            turn -= creatives[at].weight
            if turn < 0:
                break
        return at
