"""Stream a Parquet file as the text of a table, or of JSON Lines, so that one reader serves.

A damaged file can make the decoder abort its process. So the decoding has a process of its own,
which runs this module as a script. To start quickly, it imports nothing else of ours.
"""

import gc
import io
import math
import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any, BinaryIO, Literal, cast

import msgspec

if TYPE_CHECKING:
    from arro3.core import Array

    from adserver.analysis.traces.text import Row

MAGIC = b"PAR1"

_BATCH_ROWS = 4096
_TRAILER_BYTES = 8  # The footer's length, then MAGIC.
_NESTED = (list, dict)
_RUST_PREAMBLE = re.compile(r"^(called `Result::unwrap.*? value|C Data interface.*? error): ")
_LONGEST_CAUSE = 160  # In characters. Some quote the whole footer.


class ParquetTable:
    """A Parquet file on disk, open for reading. Raises ValueError with the cause."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.titles: list[str] = list(self._decoded("titles"))

    def rows(self) -> Iterator[tuple[int, "Row"]]:
        """The rows as cells of text, each after its number from 1."""
        number = 1
        for columns in self._decoded("columns"):
            yield from enumerate(zip(*columns, strict=True), number)
            number += len(columns[0])

    def json_lines(self) -> Iterator[str]:
        """The rows as lines of JSON, for a file whose rows are page views with nested slots."""
        for lines in self._decoded("json"):
            yield from lines

    def _decoded(self, form: Literal["titles", "columns", "json"]) -> Iterator[Any]:
        """What `_decode` yields in the decoder's process."""
        # The decoder moves the file's position, so what is buffered here must be dropped.
        self._file.seek(0, io.SEEK_END)
        with subprocess.Popen(
            [sys.executable, "-P", __file__, form],
            stdin=self._file,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Rust prints a backtrace there.
        ) as decoder:
            try:
                yield from _received(cast(IO[bytes], decoder.stdout))
            finally:
                decoder.kill()


def _received(pipe: IO[bytes]) -> Iterator[Any]:
    """The decoder's messages. Its last is None, or else an error."""
    try:
        while (message := pickle.load(pipe)) is not None:
            if isinstance(message, ValueError):
                raise message
            yield message
    except (EOFError, pickle.UnpicklingError):
        raise ValueError("cannot be read as Parquet: decoding crashed; is it damaged?") from None


def _send_decoded(form: str) -> None:
    """The main function of the decoder's process."""
    gc.disable()  # Decoded rows have no cycles, and searching them takes a quarter of the time.
    error = None
    try:
        for message in _decode(sys.stdin.buffer, form):
            pickle.dump(message, sys.stdout.buffer)
    except BaseException as cause:  # A panic in Rust is no Exception.
        explanation = _RUST_PREAMBLE.sub("", str(cause))[:_LONGEST_CAUSE]
        error = ValueError(f"cannot be read as Parquet: {explanation}")
    pickle.dump(error, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _decode(file: BinaryIO, form: str) -> Iterator[Any]:
    """The titles, or else each batch of rows: as columns of text, or as lines of JSON."""
    from arro3.io import read_parquet

    reader = read_parquet(cast(IO[bytes], _WithoutArrowSchema(file)), batch_size=_BATCH_ROWS)
    titles = reader.schema.names
    if form == "titles":
        yield from titles
        return
    for batch in reader:
        if form == "columns":
            yield [_texts(column) for column in batch.columns]
        else:
            rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
            yield [_json(dict(zip(titles, row, strict=True))) for row in rows]


class _WithoutArrowSchema:
    """A Parquet file in whose footer the key of the writer's Arrow schema is renamed.

    Parquet's own types say all that we need, and give zoned times in UTC. Told to rebuild a data
    frame's categories, the decoder aborts on sound files: where they are booleans, or where those
    of several row groups outnumber their index type. It has no option to ignore the schema.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.seek = file.seek
        self.tell = file.tell

        size = file.seek(0, io.SEEK_END)
        trailer_start = file.seek(max(0, size - _TRAILER_BYTES))
        footer_length = int.from_bytes(file.read(4), "little")
        self._footer_start = trailer_start - footer_length

    def read(self, size: int = -1) -> bytes:
        in_footer = self._file.tell() >= self._footer_start
        content = self._file.read(size)
        return content.replace(b"ARROW:schema", b"ARROW:unused") if in_footer else content


def _texts(column: "Array") -> list[str]:
    """A column's cells as CSV would have them, with nested ones as JSON."""
    from arro3.core import DataType

    data_type = column.type
    if DataType.is_map(data_type):
        return [_json(_grouped(pairs)) if pairs else "" for pairs in column.to_pylist()]
    if DataType.is_nested(data_type):
        return [_json(value) if value else "" for value in column.to_pylist()]
    if DataType.is_binary(data_type) or DataType.is_fixed_size_binary(data_type):
        return _texts_of_bytes([value or b"" for value in column.to_pylist()])
    if DataType.is_float64(data_type) or DataType.is_float16(data_type):
        numbers = column.to_pylist()
        return ["" if n is None or math.isnan(n) else repr(n).removesuffix(".0") for n in numbers]
    texts = column.cast(DataType.string()).to_pylist()
    if DataType.is_float32(data_type):  # Data frames write NaN for none.
        return ["" if text in (None, "NaN") else text.removesuffix(".0") for text in texts]
    return [text or "" for text in texts]


def _texts_of_bytes(values: list[bytes]) -> list[str]:
    try:
        return [value.decode() for value in values]
    except UnicodeDecodeError:  # Such as a hashed key.
        return [value.hex() for value in values]


def _grouped(pairs: list[tuple[Any, Any]]) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for key, value in pairs:
        groups.setdefault(str(key), []).extend(value if isinstance(value, list) else [value])
    return groups


def _json(value: Any) -> str:
    return msgspec.json.encode(_without_nulls(value)).decode()


def _without_nulls(value: Any) -> Any:
    """A value without its null and empty fields, and with maps as dictionaries.

    A column has every field that any of its rows has. A map comes as a list of pairs.
    """
    if isinstance(value, list):
        if not (value and isinstance(value[0], tuple)):
            return list(map(_without_nulls, value))
        value = dict(value)
    if isinstance(value, dict):
        return {
            key: _without_nulls(each) if type(each) in _NESTED else each  # Most need no call.
            for key, each in value.items()
            if each is not None and each != []
        }
    return value


if __name__ == "__main__":
    _send_decoded(sys.argv[1])
