"""The types of a route and of its handler."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from adserver.node import Node
from adserver.web.callers import CallerResolver
from adserver.web.http import Request, Response
from adserver.web.users.directory import UserDirectory


class Services(Struct, frozen=True):
    """The parts of a running server that every handler is given."""

    node: Node
    directory: UserDirectory
    callers: CallerResolver
    frame_url: str | None  # Of the frame for creatives, if they have an origin of their own.


Handler: TypeAlias = Callable[[Services, Request], Awaitable[Response]]

# "public" is rate-limited unless the caller has the token or a key; "open" never is. A "link" that
# a person follows is answered past the limit too, and may end in anything. "private" needs the
# token, or a key with a role that `access.ROLES_BY_ROUTE` lets in.
Access: TypeAlias = Literal["open", "link", "public", "private"]


class Route(Struct, frozen=True):
    """A method and path with its handler, who may use it, and what OpenAPI says of it."""

    method: str
    path: str
    handler: Handler
    access: Access
    summary: str
    takes: Any = None  # The type of its JSON body.
    gives: Any = None  # A type for JSON, or a media type.
    status: int = 200
    query: Mapping[str, str] = {}  # A description of each parameter.
    cors: bool = False  # Pages on `server.cors_origins` may call it, and other sites may not.
    readable_anywhere: bool = False  # Its answer tells nothing, so any page may see its status.
    credentials: bool = False  # With `cors`: a page may send cookies, as video players do.
    uploads: bool = False  # Someone who is signed in, and may use it, may send a larger body.
