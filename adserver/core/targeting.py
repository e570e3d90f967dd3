"""An inverted index from targeting to sets of positions, each held as the bits of an integer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from adserver.core.fields import Targeting, labels

Mask: TypeAlias = int


def mask_of(positions: Iterable[int]) -> Mask:
    mask = 0
    for position in positions:
        mask |= 1 << position
    return mask


def positions_of(mask: Mask) -> Iterator[int]:
    """For masks with few bits set."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def mask_from(flags: NDArray[np.bool_]) -> Mask:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def flags_of(mask: Mask, length: int) -> NDArray[np.bool_]:
    packed = np.frombuffer(mask.to_bytes((length + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=length, bitorder="little").view(np.bool_)


class TargetingIndex:
    def __init__(self, conditions: Sequence[Targeting]) -> None:
        self._everyone = (1 << len(conditions)) - 1
        self._by_label: dict[str, dict[str, Mask]] = {}
        constrained: defaultdict[str, Mask] = defaultdict(int)
        for position, condition in enumerate(conditions):
            bit = 1 << position
            for key, accepted in condition.items():
                constrained[key] |= bit
                by_label = self._by_label.setdefault(key, {})
                for label in labels(accepted):
                    # Labels that only one condition has share its bit, which may be long.
                    by_label[label] = by_label[label] | bit if label in by_label else bit
        self._indifferent = {key: self._everyone ^ mask for key, mask in constrained.items()}

    def matching_all(self, attributes: Targeting) -> Mask:
        """The conditions whose every key matches."""
        mask = self._everyone
        for _, matching in self.matching_by_key(attributes):
            mask &= matching
        return mask

    def matching_by_key(self, attributes: Targeting) -> list[tuple[str, Mask]]:
        """For each key, the conditions that it does not fail."""
        return [
            (key, indifferent | self._matching_key(key, attributes))
            for key, indifferent in self._indifferent.items()
        ]

    def matching_any(self, attributes: Targeting) -> Mask:
        """The conditions with at least one key that matches."""
        mask = 0
        for key in self._by_label:
            mask |= self._matching_key(key, attributes)
        return mask

    def _matching_key(self, key: str, attributes: Targeting) -> Mask:
        mask = 0
        if key in attributes:
            by_label = self._by_label[key]
            for label in labels(attributes[key]):
                mask |= by_label.get(label, 0)
        return mask
