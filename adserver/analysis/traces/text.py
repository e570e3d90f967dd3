"""Read a possibly compressed file of unknown encoding as lines of text, and those as CSV rows."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO, TextIO, TypeAlias, cast

from adserver.analysis.traces.header import Header
from adserver.inputs.spreadsheets import marked_encoding

MAX_LINE_LENGTH = 4 << 20

_UNDECODED = re.compile("[\udc80-\udcff]")

# By how they begin.
_UNPACKERS: dict[bytes, Callable[[BinaryIO], object]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_UNREADABLE_FILES = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls); save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it, or use gzip, xz or bzip2",
    b"\x04\x22\x4d\x18": "compressed with LZ4; unpack it, or use gzip, xz or bzip2",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"PAR1": "Parquet inside another compression; unpack it",
    b"ARROW1": "an Arrow (Feather) file; save it as Parquet or CSV",
    b"Obj\x01": "an Avro file; save it as Parquet or CSV",
    b"ORC\n": "an ORC file; save it as Parquet or CSV",
    b"SQLite format 3": "a SQLite database; `adserver export` writes a server's traffic as a trace",
    b"%PDF-": "a PDF document; export the report as CSV",
}
_TAR_MARK = slice(257, 262)

# Western Europe first; then the other Windows code pages.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp874", "cp932", "cp936", "cp949", "cp950"),
)

Row: TypeAlias = tuple[str, ...]  # Thousands wait to be sorted, and the collector skips tuples.


def open_text(
    raw: BinaryIO, encoding: str | None, known_words: str, warn: Callable[[str], None]
) -> io.TextIOWrapper:
    """Unpack and decode a seekable file. Raises ValueError for one that is not text.

    `known_words` is the configuration's text, which tells code pages apart where it matters.
    """
    head = raw.read(8)
    raw.seek(0)
    unpacked = (unpack(raw) for mark, unpack in _UNPACKERS.items() if head.startswith(mark))
    data = cast(BinaryIO, next(unpacked, raw))

    head = data.read(_TAR_MARK.stop + 1)
    for mark, description in _UNREADABLE_FILES.items():
        if head.startswith(mark):
            raise ValueError(f"this is {description}")
    if head[_TAR_MARK] == b"ustar" and b"\0" in head:
        raise ValueError("this is a tar archive; unpack it")

    encoding = marked_encoding(head[:4]) or encoding
    if encoding is None:
        data.seek(0)
        encoding = "utf-8" if _is_utf8(data) else _code_page(known_words)
        if encoding != "utf-8":
            warn(f"not UTF-8, so read as {encoding}; --encoding names another code page")
    data.seek(0)
    return io.TextIOWrapper(data, encoding, newline="")


def bounded_lines(text: TextIO) -> Iterator[str]:
    """The lines of a text. Raises ValueError at one that is over MAX_LINE_LENGTH."""
    for number, line in enumerate(iter(partial(text.readline, MAX_LINE_LENGTH + 1), ""), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise _too_long(number)
        yield line


def _too_long(line: int) -> ValueError:
    return ValueError(f"line {line}: is over the limit of {MAX_LINE_LENGTH:,} characters")


def _is_utf8(data: BinaryIO) -> bool:
    """Whether a file is UTF-8. Raises ValueError if it is, but for some stray bytes."""
    valid_non_ascii = 0
    invalid = 0
    first_bad_line = 0
    lines = 0
    line_length = 0
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for chunk in chain(iter(lambda: data.read(1 << 20), b""), [b""]):
        text = decoder.decode(chunk, final=not chunk)
        if not text.isascii():
            if not invalid and (stray := _UNDECODED.search(text)):
                first_bad_line = lines + text.count("\n", 0, stray.start()) + 1
            undecoded = len(text) - len(_UNDECODED.sub("", text))
            valid_non_ascii += len(text) - len(text.encode("ascii", "ignore")) - undecoded
            invalid += undecoded
        lines += text.count("\n")
        line_length = 0 if "\n" in text or "\r" in text else line_length + len(text)
        if line_length > MAX_LINE_LENGTH:  # A small gzip file can hold gigabytes of it.
            raise _too_long(lines + 1)

    if 0 < invalid <= valid_non_ascii // 2:
        raise ValueError(
            f"line {first_bad_line}: has bytes that are not UTF-8, unlike the rest of the file; "
            "mend them, or name the file's code page with --encoding"
        )
    return not invalid


def _code_page(known_words: str) -> str:
    """The first code page in which all of `known_words` can be written."""
    for code_page in _CODE_PAGES:
        try:
            known_words.encode(code_page)
        except UnicodeEncodeError:
            continue
        return code_page
    raise ValueError("not UTF-8; name its code page with --encoding")


def csv_rows(
    lines: Iterable[str], header: Header, warn: Callable[[str], None]
) -> Iterator[tuple[int, Row]]:
    """The rows in the `lines` below a header, each after the number of its line.

    Blank rows and repeated headers are skipped. Raises ValueError with line and cause.
    """
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width = len(header.titles)
    least_width = max(at for at, title in enumerate(header.titles) if title) + 1
    usual_width = 0  # That of the first row.
    blank_may_be_slot = not header.values and header.fixed.keys() == {"bid"}

    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) == usual_width == width and row[0].strip() and row[0] != header.titles[0]:
                yield line, tuple(row)
            elif not any(map(str.strip, row)) and not (width == 1 and row == [""]):
                if blank_may_be_slot:
                    warn("blank rows are skipped, not taken as slots without a bid")
            elif row != header.titles:  # Files that were joined repeat their header.
                # Spare empty cells are harmless on every row. On one, they mean it has shifted.
                usual_width = usual_width or len(row)
                if not least_width <= len(row) == usual_width or any(map(str.strip, row[width:])):
                    expected = width if len(row) == usual_width else usual_width
                    raise ValueError(f"line {line}: has {len(row)} cells, not {expected}")
                yield line, tuple(row)
    except csv.Error as error:
        raise ValueError(f"line {header.line + reader.line_num}: {error}") from None
