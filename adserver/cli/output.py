"""Write a command's output file whole, or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from adserver.errors import AdServerError


@contextmanager
def output_file(path: Path) -> Iterator[BinaryIO]:
    """A file to write to, which takes the place of `path` only if the block succeeds.

    A link, a device or a pipe is written in place.
    """
    in_place = path.exists() and (path.is_symlink() or not path.is_file())  # Such as /dev/stdout.
    partial = path if in_place else path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        if not in_place:
            partial.replace(path)
    except OSError as error:
        raise AdServerError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not in_place and partial.exists():
            partial.unlink()
