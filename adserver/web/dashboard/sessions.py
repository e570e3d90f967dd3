"""A sign-in is a sealed cookie, so it holds on every node and ends when the token changes."""

import secrets
from collections.abc import Callable

from msgspec import Struct

from adserver.seal import Seal
from adserver.web.http import Request

_COOKIE = "adserver_session"
_LIFETIME_SECONDS = 12 * 3600


class Session(Struct, array_like=True):
    expires: float
    csrf: str


class Sessions:
    def __init__(self, secret: bytes, token: str | None, clock: Callable[[], float]) -> None:
        self._seal = Seal(secret, f"session {token}") if token else None
        self._clock = clock

    def of(self, request: Request) -> Session | None:
        for cookie in request.headers.get("Cookie", "").split(";"):
            name, _, value = cookie.strip().partition("=")
            if name == _COOKIE and self._seal:
                session = self._seal.decrypt(value, Session)
                if session and self._clock() < session.expires:
                    return session
        return None

    def cookie(self, path: str, *, secure: bool, signed_in: bool) -> str:
        value, lifetime = "", 0
        if signed_in and self._seal:
            lifetime = _LIFETIME_SECONDS
            value = self._seal.encrypt(Session(self._clock() + lifetime, secrets.token_urlsafe(16)))
        attributes = f"Path={path}; Max-Age={lifetime}; HttpOnly; SameSite=Strict"
        return f"{_COOKIE}={value}; {attributes}{'; Secure' * secure}"
