"""Console sessions. Each is a document in the store, so it holds on every node until removed."""

import hmac
import secrets
from collections.abc import Callable

import msgspec
from msgspec import Struct

from adserver.ledger.store.base import Store
from adserver.web.users.passwords import digest_of

LIFETIME_SECONDS = 12 * 3600
_KIND = "session"
_MOST_FOR_ONE_USER = 50


class Session(Struct, frozen=True):
    """The stored record of one sign-in."""

    user: str | None  # None for the holder of the token.
    proof: str  # An HMAC of the credential that it began with, keyed by the cookie's secret.
    expires: float
    csrf: str  # Every form of this session has to send it back.

    def began_with(self, secret: str, credential: str) -> bool:
        """Whether the session began with this credential, and not with one since replaced."""
        return hmac.compare_digest(self.proof, _proof(secret, credential))


_decode = msgspec.json.Decoder(Session).decode


class Sessions:
    """All sessions, read from the store each time.

    The store has only a digest of each session's secret, so a backup signs nobody in.
    """

    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store = store
        self._clock = clock

    async def begin(self, user: str | None, credential: str) -> str:
        """Start a session, and return the secret for its cookie.

        Expired sessions are removed, and so are the user's oldest if there are too many.
        `credential` is the token or the user's stamp. The session lasts only as long as that does.
        """
        now = self._clock()
        _, bodies = await self._store.documents(_KIND)
        known = {name: _decode(body) for name, body in bodies.items()}
        expired = [name for name, each in known.items() if each.expires <= now]
        own = sorted((each.expires, name) for name, each in known.items() if each.user == user)
        surplus = [name for _, name in own[: 1 - _MOST_FOR_ONE_USER]]  # The oldest make room.

        secret = secrets.token_urlsafe(32)
        proof = _proof(secret, credential)
        session = Session(user, proof, now + LIFETIME_SECONDS, secrets.token_urlsafe(16))

        edits: dict[str, bytes | None] = dict.fromkeys(expired + surplus)
        edits[digest_of(secret)] = msgspec.json.encode(session)
        await self._store.put_documents(_KIND, edits)
        return secret

    async def find(self, secret: str) -> Session | None:
        """The session of a cookie's secret, unless it has ended or expired."""
        body = await self._store.document(_KIND, digest_of(secret))
        session = _decode(body) if body else None
        return session if session and self._clock() < session.expires else None

    async def end(self, secret: str) -> None:
        """Remove a session from the store, which signs it out on every node."""
        await self._store.put_documents(_KIND, {digest_of(secret): None})


def _proof(secret: str, credential: str) -> str:
    return hmac.digest(secret.encode(), credential.encode(), "sha256").hex()
