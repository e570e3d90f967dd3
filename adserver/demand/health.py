"""What has gone wrong with an exchange: each cause logged once, and kept for the dashboard."""

import logging
import re
from collections.abc import Callable

from msgspec import Struct

FAILURES_TO_OPEN = 10
RETRY_SECONDS = 1.0

_SETTLING = 0.02  # How far each timely answer moves the margin toward what it needed.

log = logging.getLogger(__name__)

_MOST_CAUSES = 20
_LONGEST_CAUSE = 240
_QUIET_SECONDS = 3600  # After this long, a cause is news again, and its place may be taken.
_VARYING = re.compile(r"\b[0-9a-f-]{8,}\b|(?<![\w.:])\d+(\.\d+)?(?![\w.:])", re.IGNORECASE)


class CircuitBreaker:
    def __init__(self) -> None:
        self._failures = 0
        self._retry_at = 0.0

    @property
    def is_open(self) -> bool:
        return self._failures >= FAILURES_TO_OPEN

    def allows(self, now: float) -> bool:
        """While open, one call in each RETRY_SECONDS goes through."""
        if self._failures < FAILURES_TO_OPEN:
            return True
        if now < self._retry_at:
            return False
        self._retry_at = now + RETRY_SECONDS
        return True

    def succeeded(self) -> None:
        self._failures = 0

    def failed(self, now: float) -> None:
        self._failures += 1
        if self._failures == FAILURES_TO_OPEN:
            self._retry_at = now + RETRY_SECONDS


class TimeoutMargin:
    """Doubles at a time-out, up to half of it, and settles a little above the overruns seen."""

    def __init__(self, timeout_ms: int, fixed_tmax_ms: int | None) -> None:
        self._timeout = timeout_ms
        self._fixed = fixed_tmax_ms
        self._least = self._margin = float(max(5, timeout_ms // 10))
        self._most = max(self._least, timeout_ms / 2)

    @property
    def tmax(self) -> int:
        return self._fixed or max(1, round(self._timeout - self._margin))

    def answered(self, tmax: int, elapsed_ms: float) -> None:
        needed = min(self._most, self._least + max(0, elapsed_ms - tmax))
        self._margin += _SETTLING * (needed - self._margin)

    def timed_out(self, tmax: int) -> None:
        self._margin = min(self._most, max(self._margin, 2 * (self._timeout - tmax)))


class LoggedError(Struct):
    cause: str
    count: int
    last: float


class ErrorLog:
    def __init__(self, exchange: str, clock: Callable[[], float]) -> None:
        self._exchange = exchange
        self._clock = clock
        self._seen: dict[tuple[str, str], LoggedError] = {}

    def recent(self) -> list[LoggedError]:
        return sorted(self._seen.values(), key=lambda trouble: -trouble.last)

    def note(self, what: str, detail: str) -> None:
        """`detail` may be the exchange's own text. Ids and numbers in it make no new cause."""
        now = self._clock()
        detail = " ".join(detail[: 4 * _LONGEST_CAUSE].split())[:_LONGEST_CAUSE]
        key = what, _VARYING.sub("#", detail)
        if (known := self._seen.get(key)) and abs(now - known.last) < _QUIET_SECONDS:
            known.count = known.count + 1
            known.last = now
            return
        self._seen = {k: t for k, t in self._seen.items() if abs(now - t.last) < _QUIET_SECONDS}
        # One kind of trouble must not crowd the others out.
        if sum(other == what for other, _ in self._seen) < _MOST_CAUSES:
            printable = "".join(c if c.isprintable() else "?" for c in detail)
            self._seen[key] = LoggedError(f"{what}: {printable}" if printable else what, 1, now)
            log.warning("exchange %r: %s", self._exchange, self._seen[key].cause)
