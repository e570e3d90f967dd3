"""Password hashing with Argon2id, and digests of random secrets."""

import asyncio
import hashlib
from unicodedata import normalize

from adserver.errors import InvalidInputError

SHORTEST = 12
LONGEST = 256


def check_length(password: str) -> None:
    """Raise InvalidInputError if a password is too short or too long."""
    if not SHORTEST <= len(password) <= LONGEST:
        raise InvalidInputError("password", f"must have {SHORTEST} to {LONGEST} characters")


class Passwords:
    """A hasher and checker of passwords, which does one at a time, off the event loop."""

    def __init__(self) -> None:
        self._one_at_a_time = asyncio.Lock()  # Each takes 64 MiB, and a core that serving needs.

    async def hash(self, password: str) -> str:
        """The salted hash to store for a new password, once its length is checked."""
        check_length(password)
        async with self._one_at_a_time:
            return await asyncio.to_thread(_hash, password)

    async def match(self, stored: str | None, password: str) -> bool:
        """Whether the password is the one behind a stored hash.

        It takes as long without a `stored` hash, so that time does not tell who is a user.
        """
        async with self._one_at_a_time:
            return await asyncio.to_thread(_match, stored, password[: LONGEST + 1])


def _hash(password: str) -> str:
    from argon2 import PasswordHasher

    return PasswordHasher(parallelism=1).hash(normalize("NFKC", password))


def _match(stored: str | None, password: str) -> bool:
    from argon2 import PasswordHasher
    from argon2.exceptions import VerificationError

    if stored is None:
        _hash(password)
        return False
    try:
        return PasswordHasher().verify(stored, normalize("NFKC", password))
    except VerificationError:
        return False


def digest_of(secret: str) -> str:
    """The SHA-256 under which a key or a session is stored. Too quick a hash for passwords."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
