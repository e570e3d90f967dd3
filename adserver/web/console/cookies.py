"""The session's cookie, and who it stands for."""

import re
from typing import NamedTuple

from adserver.web.http import Request
from adserver.web.route import Services
from adserver.web.users.roles import TOKEN_HOLDER, Caller
from adserver.web.users.sessions import LIFETIME_SECONDS

_NAME = "adserver_session"
_COOKIE = re.compile(rf"(?:\A|;)\s*{_NAME}=([\w-]{{43}})\s*(?=;|\Z)", re.ASCII)


class SignedIn(NamedTuple):
    """A valid session: who it stands for, its cookie's secret, and its CSRF token."""

    caller: Caller
    secret: str
    csrf: str


async def signed_in(services: Services, request: Request) -> SignedIn | None:
    """The valid session that a request's cookies name, or None.

    The role is read afresh each time, so a change to it holds from the next request on.
    """
    directory = services.directory
    token = services.callers.token
    for secret in _COOKIE.findall(request.headers.get("Cookie", ""))[:4]:
        services.node.context.ledger.require_healthy()
        session = await directory.sessions.find(secret)
        if session is None:
            continue

        await directory.sync()
        if session.user is None:
            if token and session.began_with(secret, token):
                return SignedIn(TOKEN_HOLDER, secret, session.csrf)
        else:
            user = directory.users.find(session.user)
            if user and session.began_with(secret, user.stamp):
                return SignedIn(user.caller, secret, session.csrf)
    return None


def cookie(secret: str | None, path: str, *, secure: bool) -> str:
    """The Set-Cookie value that keeps a session's secret, or that clears it if there is none."""
    lifetime = LIFETIME_SECONDS if secret else 0
    attributes = f"Path={path}; Max-Age={lifetime}; HttpOnly; SameSite=Strict"
    if secure:
        attributes += "; Secure"
    return f"{_NAME}={secret or ''}; {attributes}"
