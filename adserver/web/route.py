"""What a route is, and what its handler is given."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from adserver.node import Node
from adserver.web.callers import Callers
from adserver.web.dashboard.sessions import Sessions
from adserver.web.http import Request, Response


class Services(Struct, frozen=True):
    node: Node
    callers: Callers
    sessions: Sessions


Handler: TypeAlias = Callable[[Services, Request], Awaitable[Response]]

# "public" is rate-limited unless the caller is trusted; "open" never is.
Access: TypeAlias = Literal["open", "public", "trusted"]


class Route(Struct, frozen=True):
    """A handler, with what the OpenAPI document says of it."""

    method: str
    path: str
    handler: Handler
    access: Access
    summary: str
    takes: Any = None
    gives: Any = None  # A type for JSON, or a media type.
    status: int = 200
    query: Mapping[str, str] = {}
    cors: bool = False
