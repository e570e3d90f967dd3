"""An inverted index from targeting to sets of positions, each held as the bits of an integer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import or_
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from adserver.core.fields import Labels, Targeting, labels

Mask: TypeAlias = int
Hits: TypeAlias = dict[str, Mask]  # By key, the conditions that some labels meet.

_MOST_NEAR_MISSES = 20


def mask_of(positions: Iterable[int]) -> Mask:
    """The mask in which the bits at these positions are set."""
    mask = 0
    for position in positions:
        mask |= 1 << position
    return mask


def positions_of(mask: Mask) -> Iterator[int]:
    """The positions of a mask's set bits, lowest first. It is quick only if they are few."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def mask_of_flags(flags: NDArray[np.bool_]) -> Mask:
    """The mask of an array of booleans: bit i is set where `flags[i]` is true."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def flags_of(mask: Mask, length: int) -> NDArray[np.bool_]:
    """A mask as an array of `length` booleans, the reverse of `mask_of_flags`."""
    packed = np.frombuffer(mask.to_bytes((length + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=length, bitorder="little").view(np.bool_)


class TargetingIndex:
    """An index from labels to the targeting conditions that accept them.

    Condition i is bit i of every mask. `near_misses` collects pairs of what a page said and what a
    condition wanted, where only the case differs.
    """

    def __init__(self, conditions: Sequence[Targeting], *, ignore_case: bool = False) -> None:
        self.near_misses: set[tuple[str, str]] = set()
        self._ignore_case = ignore_case
        self._everyone = (1 << len(conditions)) - 1
        self._by_label: dict[str, dict[str, Mask]] = {}
        self._spellings: dict[str, set[str]] = {}

        constrained: defaultdict[str, Mask] = defaultdict(int)
        for position, condition in enumerate(conditions):
            bit = 1 << position
            for written_key, accepted in condition.items():
                key = self._as_indexed(written_key)
                constrained[key] |= bit
                by_label = self._by_label.setdefault(key, {})
                for label in map(self._as_indexed, labels(accepted)):
                    # Labels that only one condition has share its bit, which may be long.
                    by_label[label] = by_label[label] | bit if label in by_label else bit
        self._indifferent = {key: self._everyone ^ mask for key, mask in constrained.items()}

    def reads(self, attributes: Labels) -> bool:
        """Whether any of these keys could matter, in whatever case."""
        return any(key.casefold() in self._spellings for key in attributes)

    def matching_all(self, hits: Hits) -> Mask:
        """The conditions whose every key matches."""
        mask = self._everyone
        for _, matching in self.matching_by_key(hits):
            mask &= matching
        return mask

    def matching_by_key(self, hits: Hits) -> list[tuple[str, Mask]]:
        """For each key, the conditions that it does not fail."""
        return [(key, mask | hits.get(key, 0)) for key, mask in self._indifferent.items()]

    @staticmethod
    def matching_any(hits: Hits) -> Mask:
        """The conditions with at least one key that matches."""
        return reduce(or_, hits.values(), 0)

    def hits(self, attributes: Labels) -> Hits:
        """For each key of these labels, the conditions that accept its value.

        A slot's keys take the place of its page's, as in `hits(page) | hits(slot)`.
        """
        hits: Hits = {}
        spellings = self._spellings
        if not spellings:
            return hits

        exact = not self._ignore_case
        for given, value in attributes.items():
            key = given if exact else given.casefold()
            by_label = self._by_label.get(key)
            if by_label is None:
                for wanted in spellings.get(given.casefold(), ()):
                    if wanted in self._by_label and wanted not in attributes:
                        self._note_near_miss(given, wanted)
                continue

            mask = hits.get(key, 0)  # Two keys may differ only in case.
            for label in labels(value):
                folded = label.casefold()
                mask |= by_label.get(label if exact else folded, 0)
                if not exact:
                    continue
                for wanted in spellings.get(folded, ()):
                    if wanted != label and by_label.get(wanted, 0) & ~mask:
                        self._note_near_miss(f"{key} = {label}", f"{key} = {wanted}")
            hits[key] = mask
        return hits

    def _as_indexed(self, text: str) -> str:
        folded = text.casefold()
        if self._ignore_case:
            text = folded
        self._spellings.setdefault(folded, set()).add(text)
        return text

    def _note_near_miss(self, given: str, wanted: str) -> None:
        if len(self.near_misses) < _MOST_NEAR_MISSES:
            self.near_misses.add((given, wanted))
