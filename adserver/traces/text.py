"""Open a possibly compressed file of unknown encoding as text."""

import codecs
import gzip
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO, TextIO, cast

from adserver.encoding import marked_encoding

MAX_LINE_LENGTH = 4 << 20

_UNDECODED = re.compile("[\udc80-\udcff]")

# Western Europe first; then the other Windows code pages.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp874", "cp932", "cp936", "cp949", "cp950"),
)


def open_text(
    raw: BinaryIO, encoding: str | None, known_words: str, warn: Callable[[str], None]
) -> io.TextIOWrapper:
    """`known_words` is the configuration's text, which tells code pages apart where it matters."""
    head = raw.read(4)
    raw.seek(0)
    if head == b"PK\x03\x04":
        raise ValueError("this is a workbook or a zip archive; save it as CSV")
    data = cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if head[:2] == b"\x1f\x8b" else raw
    encoding = marked_encoding(data.read(4)) or encoding
    if encoding is None:
        data.seek(0)
        encoding = "utf-8" if _is_utf8(data) else _code_page(known_words)
        if encoding != "utf-8":
            warn(f"not UTF-8, so read as {encoding}; --encoding names another code page")
    data.seek(0)
    return io.TextIOWrapper(data, encoding, newline="")


def bounded_lines(text: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(partial(text.readline, MAX_LINE_LENGTH + 1), ""), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise _too_long(number)
        yield line


def _too_long(line: int) -> ValueError:
    return ValueError(f"line {line}: is over the limit of {MAX_LINE_LENGTH:,} characters")


def _is_utf8(data: BinaryIO) -> bool:
    """False for a code page. Raises for a file that is UTF-8 but for some stray bytes."""
    good = bad = first_bad_line = lines = unbroken = 0
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for chunk in chain(iter(lambda: data.read(1 << 20), b""), [b""]):
        text = decoder.decode(chunk, final=not chunk)
        if not text.isascii():
            if not bad and (stray := _UNDECODED.search(text)):
                first_bad_line = lines + text.count("\n", 0, stray.start()) + 1
            undecoded = len(text) - len(_UNDECODED.sub("", text))
            good += len(text) - len(text.encode("ascii", "ignore")) - undecoded
            bad += undecoded
        lines += text.count("\n")
        unbroken = 0 if "\n" in text or "\r" in text else unbroken + len(text)
        if unbroken > MAX_LINE_LENGTH:  # A small gzip file can hold gigabytes of it.
            raise _too_long(lines + 1)
    if 0 < bad <= good // 2:
        raise ValueError(
            f"line {first_bad_line}: has bytes that are not UTF-8, unlike the rest of the file; "
            "mend them, or name the file's code page with --encoding"
        )
    return not bad


def _code_page(known_words: str) -> str:
    for code_page in _CODE_PAGES:
        try:
            known_words.encode(code_page)
        except UnicodeEncodeError:
            continue
        return code_page
    raise ValueError("not UTF-8; name its code page with --encoding")
