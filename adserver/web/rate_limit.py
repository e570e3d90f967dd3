"""A token bucket for each client, in bounded memory."""

import ipaddress

_MOST_CLIENTS = 100_000


class RateLimit:
    def __init__(self, per_second: float, burst: int) -> None:
        self._per_second = per_second
        self._burst = burst
        # Two generations: a client that is idle for a whole one is forgotten.
        self._recent: dict[str, tuple[float, float]] = {}
        self._older: dict[str, tuple[float, float]] = {}

    def allows(self, address: str, now: float) -> bool:
        if not self._per_second:
            return True
        client = client_of(address)
        tokens, then = self._recent.get(client) or self._older.get(client) or (self._burst, now)
        tokens = min(self._burst, tokens + (now - then) * self._per_second)
        if len(self._recent) >= _MOST_CLIENTS:
            self._recent, self._older = {}, self._recent
        allowed = tokens >= 1
        self._recent[client] = tokens - allowed, now
        return allowed


def client_of(address: str) -> str:
    """One IPv6 subscriber has a whole /64."""
    if ":" not in address or "." in address:
        return address
    try:
        return ipaddress.IPv6Address(address).packed[:8].hex()
    except ValueError:
        return address
