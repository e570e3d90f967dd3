"""The limit on guesses at passwords and at the token."""

import hashlib
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeAlias

from adserver.core.claims import Claim
from adserver.errors import ThrottledError

WINDOW_SECONDS = 15 * 60
# Strangers far away must try a lot before they can keep a user out.
_FOR_NAME_AT_ADDRESS = 5
_FOR_ADDRESS = 30
_FOR_NAME = 100

# Stores claims whole, or gives the index of one that is at its limit.
Claimer: TypeAlias = Callable[[Sequence[Claim]], Awaitable[int | None]]


class LoginThrottle:
    """A count of failed sign-ins, kept in the store's meters so that all nodes count as one."""

    def __init__(self, claim: Claimer, clock: Callable[[], float]) -> None:
        self._claim = claim
        self._clock = clock

    async def count(self, name: str | None, address: str) -> None:
        """Count a try, or raise ThrottledError if there have been too many.

        Call it before the check, so that many tries at once get no further than one by one.
        """
        expires = int(self._clock()) + WINDOW_SECONDS
        claims = [Claim(key, expires, limit) for key, limit in _meters(name, address)]
        if await self._claim(claims) is not None:
            minutes = WINDOW_SECONDS // 60
            raise ThrottledError(f"Too many failed tries. Wait up to {minutes} minutes.")

    async def forgive(self, name: str | None, address: str) -> None:
        """Take back the count of a try that turned out right."""
        expires = int(self._clock()) + WINDOW_SECONDS
        await self._claim([Claim(key, expires, amount=-1) for key, _ in _meters(name, address)])


def _meters(name: str | None, address: str) -> list[tuple[str, int]]:
    """The meters that a try counts in, each with its limit.

    The token has no name, and no limit over all addresses: it is the way back in.
    """
    limits = {(name, address): _FOR_NAME_AT_ADDRESS, (address,): _FOR_ADDRESS}
    if name is not None:
        limits[name, None] = _FOR_NAME
    return [(_meter_name(key), limit) for key, limit in limits.items()]


def _meter_name(key: object) -> str:
    digest = hashlib.sha256(ascii(key).encode()).hexdigest()
    return f"sign-in/{digest[:32]}"
