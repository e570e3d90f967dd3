"""Sign-ins. Each is a document in the store, so it holds on every node until it is removed."""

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
    user: str | None  # None for the holder of the token.
    proof: str
    expires: float
    csrf: str

    def began_with(self, secret: str, credential: str) -> bool:
        return hmac.compare_digest(self.proof, _proof(secret, credential))


_decode = msgspec.json.Decoder(Session).decode


class Sessions:
    """The store has only a digest of each session's secret, so a backup signs nobody in."""

    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store = store
        self._clock = clock

    async def begin(self, user: str | None, credential: str) -> str:
        """Returns the secret for the cookie. Sessions that are over, or too many, make way.

        `credential` is the token or the user's stamp. The session lasts only as long as that does.
        """
        now = self._clock()
        secret = secrets.token_urlsafe(32)
        _, bodies = await self._store.documents(_KIND)
        known = {name: _decode(body) for name, body in bodies.items()}
        own = sorted((each.expires, name) for name, each in known.items() if each.user == user)
        over = [name for name, each in known.items() if each.expires <= now]
        over += [name for _, name in own[: 1 - _MOST_FOR_ONE_USER]]
        proof = _proof(secret, credential)
        session = Session(user, proof, now + LIFETIME_SECONDS, secrets.token_urlsafe(16))
        edits: dict[str, bytes | None] = dict.fromkeys(over)
        edits[digest_of(secret)] = msgspec.json.encode(session)
        await self._store.put_documents(_KIND, edits)
        return secret

    async def find(self, secret: str) -> Session | None:
        body = await self._store.document(_KIND, digest_of(secret))
        session = _decode(body) if body else None
        return session if session and self._clock() < session.expires else None

    async def end(self, secret: str) -> None:
        await self._store.put_documents(_KIND, {digest_of(secret): None})


def _proof(secret: str, credential: str) -> str:
    return hmac.digest(secret.encode(), credential.encode(), "sha256").hex()
