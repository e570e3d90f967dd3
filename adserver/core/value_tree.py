"""A multiset of prices that keeps the sum in the paper's equation (1) ready.

With values w_1 ≥ w_2 ≥ … and q = 1 + 1/n, that sum is Σ w_j·q^(j−1) over the first n. The values
sit in a B-tree as runs of (value, count). Each node holds the sum as if its own values ranked
first, so a parent only has to shift its children by q^count. A change recomputes one path from
the integers in the leaf, which is why rounding errors never add up.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from math import exp, expm1, log1p
from operator import mul
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from adserver.core.money import Micros

Runs: TypeAlias = tuple[NDArray[np.int64], NDArray[np.int64]]  # Ascending values, and counts.

_LEAF_RUNS = 64
_FANOUT = 16


class _Leaf:
    """A node that holds runs of equal values, in ascending order."""

    __slots__ = ("count", "counts", "shift", "total", "values", "weighted")

    def __init__(self, values: "array[int]", counts: "array[int]") -> None:
        self.values = values
        self.counts = counts
        self.count: int = sum(counts)
        self.total: int = sum(values if self.count == len(values) else map(mul, values, counts))
        self.weighted = 0.0
        self.shift = 0.0


class _Branch:
    """A node that holds other nodes, in ascending order.

    `bounds[i]` is the lowest value that child i + 1 may hold.
    """

    __slots__ = ("bounds", "children", "count", "shift", "total", "weighted")

    def __init__(self, children: "list[_Node]", bounds: list[Micros]) -> None:
        self.children = children
        self.bounds = bounds
        self.count: int = sum(child.count for child in children)
        self.total: int = sum(child.total for child in children)
        self.weighted = 0.0
        self.shift = 0.0


_Node: TypeAlias = _Leaf | _Branch


class ValueTree:
    """The values of all impressions booked to a contract, in order.

    Those past `capacity` stay, in case it is raised.
    """

    __slots__ = ("_log_q", "_q", "_root", "capacity")

    def __init__(self, capacity: int, runs: Runs | None = None) -> None:
        values, counts = (column.tobytes() for column in runs) if runs else (b"", b"")
        self._root = _build(array("q", values), array("q", counts))
        self.resize(capacity)

    def __len__(self) -> int:
        return self._root.count

    @property
    def only_value(self) -> Micros | None:
        """The one value that all impressions have, or None if they differ or there are none."""
        root = self._root
        return root.values[0] if isinstance(root, _Leaf) and len(root.values) == 1 else None

    def resize(self, capacity: int) -> None:
        """Set the capacity n, and compute every node's sum again with the new q."""
        self.capacity = capacity
        self._q = 1 + 1 / capacity
        self._log_q = log1p(1 / capacity)
        for node in _bottom_up(self._root):
            self._reweigh(node)

    def add(self, value: Micros, count: int = 1) -> None:
        """Add copies of `value`. A negative count takes back copies that were added."""
        path = []
        node = self._root
        while isinstance(node, _Branch):
            place = bisect_right(node.bounds, value)
            path.append((node, place))
            node = node.children[place]

        values = node.values
        counts = node.counts
        place = bisect_left(values, value)
        if place == len(values) or values[place] != value:
            values.insert(place, value)
            counts.insert(place, count)
        elif counts[place] + count:
            counts[place] += count
        else:
            del values[place], counts[place]
        node.count += count
        node.total += value * count
        self._reweigh(node)

        overfull = len(values) > _LEAF_RUNS
        for parent, place in reversed(path):
            if overfull:
                self._split(parent, place)
                overfull = len(parent.children) > _FANOUT
            parent.count += count
            parent.total += value * count
            self._reweigh(parent)
        if overfull:
            root = _Branch([self._root], [])
            self._root = root
            self._split(root, 0)
            self._reweigh(root)

    def top(self) -> tuple[float, Micros, Micros]:
        """Of the `capacity` highest values: equation (1)'s sum, the plain sum, and the lowest.

        The lowest is 0 while there are fewer values than that.
        """
        node = self._root
        wanted = self.capacity
        if node.count < wanted:
            return node.weighted, node.total, 0

        weighted = 0.0
        total = 0
        shift = 1.0
        while isinstance(node, _Branch):
            for child in reversed(node.children):
                if child.count >= wanted:
                    break
                weighted += shift * child.weighted
                total += child.total
                shift *= child.shift
                wanted -= child.count
            node = child

        if node.count == len(node.values):
            values = node.values[-wanted:]
            return weighted + shift * self._weigh_singles(values), total + sum(values), values[0]

        cut = len(node.values) - 1
        while node.counts[cut] < wanted:
            wanted -= node.counts[cut]
            cut -= 1
        values = node.values[cut:]
        counts = node.counts[cut:]
        counts[0] = wanted
        weighted += shift * self._weigh_runs(values, counts)
        return weighted, total + sum(map(mul, values, counts)), values[0]

    def count_from(self, lowest: float) -> int:
        """How many values are at least `lowest`."""
        node = self._root
        count = 0
        while isinstance(node, _Branch):
            place = bisect_right(node.bounds, lowest)
            count += sum(child.count for child in node.children[place + 1 :])
            node = node.children[place]
        return count + sum(node.counts[bisect_left(node.values, lowest) :])

    def _reweigh(self, node: _Node) -> None:
        if node.count >= self.capacity:
            return  # `top` never takes such a node whole, and its powers of q could overflow.
        node.shift = exp(node.count * self._log_q)
        if isinstance(node, _Branch):
            weighted = 0.0
            for child in node.children:
                weighted = weighted * child.shift + child.weighted
            node.weighted = weighted
        elif node.count == len(node.values):
            node.weighted = self._weigh_singles(node.values)
        else:
            node.weighted = self._weigh_runs(node.values, node.counts)

    def _weigh_singles(self, values: Sequence[Micros]) -> float:
        q = self._q
        weighted = 0.0
        for value in values:
            weighted = weighted * q + value
        return weighted

    def _weigh_runs(self, values: Sequence[Micros], counts: Sequence[int]) -> float:
        q = self._q
        weighted = 0.0
        for at, value in enumerate(values):
            count = counts[at]
            if count == 1:
                weighted = weighted * q + value
            else:
                growth = expm1(count * self._log_q)
                weighted += growth * (weighted + value * self.capacity)
        return weighted

    def _split(self, parent: _Branch, place: int) -> None:
        node = parent.children[place]
        low: _Node
        high: _Node
        if isinstance(node, _Leaf):
            half = len(node.values) // 2
            bound = node.values[half]
            low = _Leaf(node.values[:half], node.counts[:half])
            high = _Leaf(node.values[half:], node.counts[half:])
        else:
            half = len(node.children) // 2
            bound = node.bounds[half - 1]
            low = _Branch(node.children[:half], node.bounds[: half - 1])
            high = _Branch(node.children[half:], node.bounds[half:])

        self._reweigh(low)
        self._reweigh(high)
        parent.children[place : place + 1] = low, high
        parent.bounds.insert(place, bound)


def _build(values: "array[int]", counts: "array[int]") -> _Node:
    """A tree of these runs whose nodes are three quarters full, to leave room to grow."""
    runs = _LEAF_RUNS * 3 // 4
    fanout = _FANOUT * 3 // 4
    if len(values) <= runs:
        return _Leaf(values, counts)

    nodes: list[_Node] = [
        _Leaf(values[at : at + runs], counts[at : at + runs]) for at in range(0, len(values), runs)
    ]
    lowest = values[::runs].tolist()
    while len(nodes) > 1:
        nodes = [
            _Branch(nodes[at : at + fanout], lowest[at + 1 : at + fanout])
            for at in range(0, len(nodes), fanout)
        ]
        lowest = lowest[::fanout]
    return nodes[0]


def _bottom_up(node: _Node) -> Iterator[_Node]:
    if isinstance(node, _Branch):
        for child in node.children:
            yield from _bottom_up(child)
    yield node
