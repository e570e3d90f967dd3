"""Put the rows or visits of a trace in order of time, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import IO, Any, TypeVar

# Each begins with its time and the number of its line.
Timed = TypeVar("Timed", bound=tuple[Any, ...])

WINDOW = 5000
_RUN = 50_000  # Items that are sorted in memory at once.
_BATCH = 100  # Items of each run that are in memory during the merge.

_time = itemgetter(0)


def sorted_nearby(items: Iterable[Timed], warn: Callable[[str], None]) -> Iterator[Timed]:
    """Sort a stream that is nearly in order, holding about WINDOW items at a time.

    Raises ValueError for an item that may be more than WINDOW places late.
    """
    items = iter(items)
    held = list[Timed]()
    last_yielded_time = -1.0
    while block := list(islice(items, WINDOW // 5)):
        held += block
        times = list(map(_time, held[-len(block) - 1 :]))
        if times != sorted(times):
            held.sort(key=_time)
            if held[0][0] < last_yielded_time:
                raise ValueError(
                    f"line {held[0][1]}: is out of time order by more than {WINDOW:,} rows; "
                    "--sort reads a file in any order"
                )
            warn("some rows were out of time order, and have been sorted")

        if len(held) > WINDOW:
            last_yielded_time = held[-WINDOW - 1][0]
            yield from held[:-WINDOW]
            del held[:-WINDOW]
    yield from held


def sorted_on_disk(items: Iterable[Timed]) -> Iterator[Timed]:
    """Sort a stream of any order and length, by merging sorted runs from a temporary file."""
    items = iter(items)
    with tempfile.TemporaryFile() as file:
        runs = []
        while run := sorted(islice(items, _RUN), key=_time):
            start = file.tell()
            for at in range(0, len(run), _BATCH):
                pickle.dump(run[at : at + _BATCH], file)
            runs.append(_read_run(file, start, file.tell()))
        yield from heapq.merge(*runs, key=_time)


def _read_run(file: IO[bytes], position: int, end: int) -> Iterator[Any]:
    while position < end:
        file.seek(position)
        batch = pickle.load(file)
        position = file.tell()
        yield from batch
