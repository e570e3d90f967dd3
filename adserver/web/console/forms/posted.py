"""The body of a posted form, whether URL-encoded or multipart."""

import asyncio
import sys
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import parse_qsl

from multidict import MultiDict

from adserver.web.http import MAX_BODY_BYTES, HttpError, Request

if TYPE_CHECKING:
    from python_multipart.multipart import Field, File

_MOST_FIELDS = 5000


class Posted(NamedTuple):
    """A posted form: its text fields, and its uploaded files by their fields' names."""

    fields: MultiDict[str]
    files: dict[str, bytes]


async def read_form(request: Request) -> Posted:
    """Parse a request's body as a form, off the event loop. Refuses with 400 or 413."""
    body = request.content()
    content_type = request.headers.get("Content-Type", "")
    try:
        if content_type.lower().startswith("multipart/form-data"):
            return await asyncio.to_thread(_multipart, content_type, body)
        if len(body) > MAX_BODY_BYTES:  # The room for uploads is for multipart bodies.
            raise HttpError(413, f"is over the limit of {MAX_BODY_BYTES:,} bytes", "body")
        return await asyncio.to_thread(_urlencoded, body)
    except ValueError:
        cause = f"The form cannot be read, or has more than {_MOST_FIELDS:,} fields."
        raise HttpError(400, cause) from None


def _urlencoded(body: bytes) -> Posted:
    text = body.decode(errors="replace")
    pairs = parse_qsl(text, keep_blank_values=True, max_num_fields=_MOST_FIELDS)
    return Posted(MultiDict(pairs), {})


def _multipart(content_type: str, body: bytes) -> Posted:
    from python_multipart.multipart import FormParser, parse_options_header

    posted = Posted(MultiDict(), {})
    parts = 0
    has_ended = False

    def name_of(part: "Field | File") -> str:
        nonlocal parts
        parts += 1
        if parts > _MOST_FIELDS:
            raise ValueError
        return (part.field_name or b"").decode(errors="replace")

    def on_field(field: "Field") -> None:
        posted.fields.add(name_of(field), (field.value or b"").decode(errors="replace"))

    def on_file(file: "File") -> None:
        name = name_of(file)
        file.file_object.seek(0)
        if file.size or file.file_name:  # A browser sends an empty part where none was chosen.
            posted.files[name] = file.file_object.read()

    def on_end() -> None:
        nonlocal has_ended
        has_ended = True

    _, options = parse_options_header(content_type)
    parser = FormParser(
        "multipart/form-data",
        on_field,
        on_file,
        on_end,
        options.get(b"boundary"),
        config={"MAX_MEMORY_FILE_SIZE": sys.maxsize},
    )
    parser.write(body)
    if not has_ended:  # Half a form would read as one whose other fields were cleared.
        raise ValueError
    return posted
