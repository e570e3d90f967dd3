"""Requests and responses as the handlers see them, whichever framework carries them."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from enum import Enum, auto
from urllib.parse import parse_qsl

import msgspec
from msgspec import Struct

from adserver.errors import (
    AdServerError,
    ConflictError,
    ExpiredError,
    InvalidInputError,
    NotFoundError,
    OverloadedError,
    StoreError,
    ThrottledError,
)
from adserver.web.users.roles import Caller

MAX_BODY_BYTES = 256 * 1024
_SLICE_BYTES = 256 * 1024

JSON = "application/json"

_encode = msgspec.json.Encoder().encode
_STATUSES = {
    NotFoundError: 404,
    ConflictError: 409,
    ExpiredError: 410,
    ThrottledError: 429,
    StoreError: 503,
    OverloadedError: 503,
}


class HttpError(AdServerError):
    """An error that names its own HTTP status, and perhaps the field at fault."""

    def __init__(self, status: int, cause: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.status = status
        self.field = field


class UnreadBody(Enum):
    """The reason why a request's body was not read, which stands in the body's place.

    An exception here would keep its request alive for good.
    """

    TOO_LARGE = auto()
    INCOMPLETE = auto()


class BodyLimit(Struct, frozen=True):
    """The most bytes that a request's body may have, and the most time that it may take."""

    size: int
    seconds: float


USUAL_BODY = BodyLimit(MAX_BODY_BYTES, 10)
UPLOAD_BODY = BodyLimit(16 * 1024 * 1024, 120)


class Request(Struct, gc=False):
    """An HTTP request, with what the router has learnt about its caller."""

    method: str
    headers: Mapping[str, str]  # Case-insensitive.
    peer: str | None  # The address of the connection's other end, which may be a proxy.
    scheme: str
    prefix: str  # Where the ad server is mounted.
    query_string: str = ""
    parameter: str = ""  # The path's one variable part, if it has one.
    body: bytes | UnreadBody = b""
    has_left: Callable[[], bool] | None = None  # Whether the client has disconnected.
    trusted: bool = False  # It has the token, or an admin's key.
    over_limit: bool = False  # Of the rate limit, on a route that answers all the same.
    caller: Caller | None = None  # Known on every route in the table of roles.
    limit: BodyLimit = USUAL_BODY

    @property
    def who(self) -> Caller:
        """The authenticated caller. Refuses with 401 if there is none."""
        if self.caller is None:
            raise HttpError(401, "this route needs the token, as Authorization: Bearer")
        return self.caller

    def content(self) -> bytes:
        """The body. Refuses with 413 or 400 if it could not be read."""
        if self.body is UnreadBody.TOO_LARGE:
            raise HttpError(413, f"is over the limit of {self.limit.size:,} bytes", "body")
        if self.body is UnreadBody.INCOMPLETE:
            raise HttpError(400, "did not arrive whole, or in time", "body")
        return self.body

    def query(self) -> dict[str, str]:
        """The query's parameters. Of one that is repeated, the last value counts."""
        return form_fields(self.query_string)


class Response(Struct, gc=False):
    """An HTTP response, with its whole body in memory."""

    status: int
    body: bytes
    headers: dict[str, str]

    @property
    def is_long(self) -> bool:
        """Whether the body is large enough to be written in `slices`."""
        return len(self.body) > 4 * _SLICE_BYTES

    async def slices(self) -> AsyncIterator[bytes]:
        """The body in parts, with a turn of the event loop after each.

        A long body would hold up the loop if it were written at once.
        """
        for start in range(0, len(self.body), _SLICE_BYTES):
            yield self.body[start : start + _SLICE_BYTES]
            await asyncio.sleep(0)


class Refusal(Struct, omit_defaults=True):
    """The body of an error response: the cause, and the field at fault if there is one."""

    error: str
    field: str | None = None


def respond(body: bytes, content_type: str, status: int = 200) -> Response:
    """A response that browsers may neither cache nor take for another media type."""
    headers = {
        "Content-Type": content_type,
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
    }
    return Response(status, body, headers)


def json_response(data: object, status: int = 200) -> Response:
    """An uncached response with `data` as its JSON body."""
    return respond(_encode(data), JSON, status)


def redirect(location: str, status: int) -> Response:
    """An uncached response that sends the client to `location`."""
    return Response(status, b"", {"Location": location, "Cache-Control": "no-store"})


def status_of(error: AdServerError) -> int:
    """The HTTP status for an error: 400, unless its type or the error itself names another."""
    return error.status if isinstance(error, HttpError) else _STATUSES.get(type(error), 400)


def refusal(error: AdServerError, *, trusted: bool = False) -> Response:
    """The JSON response for an error. Only a `trusted` caller learns why the store failed."""
    status = status_of(error)
    cause = str(error)
    if type(error) is StoreError and not trusted:
        cause = "the store cannot be written"  # The full cause names files and hosts.
    field = error.field if isinstance(error, InvalidInputError | HttpError) else None

    response = json_response(Refusal(cause, field or None), status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif status in (429, 503):
        response.headers["Retry-After"] = "1"
    return response


def form_fields(text: str) -> dict[str, str]:
    """The fields of URL-encoded text, blank ones included. Refuses more than 64 with 400."""
    try:
        return dict(parse_qsl(text, keep_blank_values=True, max_num_fields=64))
    except ValueError:
        raise HttpError(400, "there are more than 64 fields") from None
