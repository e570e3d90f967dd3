"""Stream a Parquet file as the text of a table, or of JSON Lines, so that one reader serves."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import msgspec

from adserver.analysis.traces.text import Row

MAGIC = b"PAR1"

_BATCH_ROWS = 4096


class ParquetTable:
    """Raises ValueError with the cause."""

    def __init__(self, file: BinaryIO) -> None:
        with _explained():
            from pyarrow.parquet import ParquetFile

            self._file = ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            self.titles: list[str] = self._file.schema_arrow.names

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each with its number."""
        number = 1
        with _explained():
            for batch in self._file.iter_batches(_BATCH_ROWS, use_threads=False):
                columns = map(_texts, batch.columns)
                yield from enumerate(zip(*columns, strict=True), number)
                number += batch.num_rows

    def json_lines(self) -> Iterator[str]:
        """For a file whose rows are page views, with their slots nested."""
        with _explained():
            for batch in self._file.iter_batches(_BATCH_ROWS, use_threads=False):
                yield from map(_json, batch.to_pylist())


@contextmanager
def _explained() -> Iterator[None]:
    try:
        from pyarrow import ArrowException
    except ImportError:
        raise ValueError("this is Parquet, which needs `pip install pyarrow`") from None
    try:
        yield
    except ArrowException as error:
        raise ValueError(f"cannot be read as Parquet: {error}") from None


def _texts(column: Any) -> list[str]:
    import pyarrow as pa
    from pyarrow import compute

    if pa.types.is_map(column.type):
        return [_json(_grouped(pairs)) if pairs else "" for pairs in column.to_pylist()]
    if pa.types.is_nested(column.type):
        return [_json(value) if value else "" for value in column.to_pylist()]
    if pa.types.is_float64(column.type):  # Arrow would give a long id or time an exponent.
        numbers = column.to_pylist()
        return ["" if n is None or math.isnan(n) else repr(n).removesuffix(".0") for n in numbers]
    if pa.types.is_floating(column.type):  # Data frames write NaN for none.
        column = compute.if_else(compute.is_nan(column), None, column)
    elif pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    try:
        texts: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowInvalid:  # Bytes, such as a hashed key.
        texts = [value.hex() if value else "" for value in column.to_pylist()]
    return texts


def _grouped(pairs: list[tuple[Any, Any]]) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for key, value in pairs:
        groups.setdefault(str(key), []).extend(value if isinstance(value, list) else [value])
    return groups


def _json(value: Any) -> str:
    return msgspec.json.encode(_without_nulls(value)).decode()


def _without_nulls(value: Any) -> Any:
    """A column has every field that any of its rows has. A map comes as a list of pairs."""
    if isinstance(value, list):
        if not (value and isinstance(value[0], tuple)):
            return list(map(_without_nulls, value))
        value = dict(value)
    if isinstance(value, dict):
        return {key: _without_nulls(each) for key, each in value.items() if each not in (None, [])}
    return value
