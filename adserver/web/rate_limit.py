"""The limit on how often one client may call the public routes."""

import ipaddress

_MOST_CLIENTS = 100_000


class RateLimit:
    """A token bucket for each client, in bounded memory. A rate of 0 turns it off."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._per_second = per_second
        self._burst = burst
        # Two generations: a client that is idle for a whole one is forgotten.
        self._recent: dict[str, tuple[float, float]] = {}
        self._older: dict[str, tuple[float, float]] = {}

    def allows(self, address: str, now: float) -> bool:
        """Whether the address may make a request now. If so, the request is counted."""
        if not self._per_second:
            return True

        client = client_of(address)
        bucket = self._recent.get(client) or self._older.get(client)
        tokens, counted_at = bucket or (self._burst, now)
        tokens = min(self._burst, tokens + (now - counted_at) * self._per_second)
        allowed = tokens >= 1
        if allowed:
            tokens -= 1

        if len(self._recent) >= _MOST_CLIENTS:
            self._older = self._recent
            self._recent = {}
        self._recent[client] = tokens, now
        return allowed


def client_of(address: str) -> str:
    """The key under which an address is limited: itself, or for IPv6 its /64.

    One IPv6 subscriber has a whole /64.
    """
    if ":" not in address or "." in address:
        return address
    try:
        return ipaddress.IPv6Address(address).packed[:8].hex()
    except ValueError:
        return address
