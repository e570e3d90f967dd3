"""Split the lines of a CSV file into rows of cells."""

import csv
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from adserver.traces.header import Header

Row: TypeAlias = tuple[str, ...]  # Thousands wait to be sorted, and the collector skips tuples.


def csv_rows(
    lines: Iterable[str], header: Header, warn: Callable[[str], None]
) -> Iterator[tuple[int, Row]]:
    """Each with the number of its line. `lines` are those below the header."""
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width, last = len(header.titles), max(at for at, t in enumerate(header.titles) if t) + 1
    usual = 0
    blank_may_be_slot = not header.values and header.fixed.keys() == {"bid"}
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) == usual == width and row[0].strip() and row[0] != header.titles[0]:
                yield line, tuple(row)
            elif not any(map(str.strip, row)) and not (width == 1 and row == [""]):
                if blank_may_be_slot:
                    warn("blank rows are skipped, not taken as slots without a bid")
            elif row != header.titles:  # Files that were joined repeat their header.
                # Spare empty cells are harmless on every row. On one, they mean it has shifted.
                usual = usual or len(row)
                if not last <= len(row) == usual or any(map(str.strip, row[width:])):
                    expected = width if len(row) == usual else usual
                    raise ValueError(f"line {line}: has {len(row)} cells, not {expected}")
                yield line, tuple(row)
    except csv.Error as error:
        raise ValueError(f"line {header.line + reader.line_num}: {error}") from None
