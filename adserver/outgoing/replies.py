"""How a call ended."""

from typing import Literal, TypeAlias

from msgspec import Struct


class Response(Struct, gc=False):
    status: int
    body: bytes
    location: str = ""
    content_type: str = ""


class Failure(Struct, gc=False):
    kind: Literal["timeout", "connection", "oversized", "malformed", "forbidden"]
    cause: str
    ours: bool = False  # The other side is not to blame.
    stale: bool = False  # A kept connection had been closed, and nothing came back on it.


Reply: TypeAlias = Response | Failure
