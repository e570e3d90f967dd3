"""An exchange's health: when to stop calling it, how long to give it, and what has gone wrong."""

import logging
import re
from collections.abc import Callable

from msgspec import Struct

log = logging.getLogger(__name__)

FAILURES_TO_OPEN = 10
RETRY_SECONDS = 1.0

_SETTLING = 0.02  # How far each timely answer moves the margin toward what it needed.

_MOST_CAUSES = 20
_LONGEST_CAUSE = 240
_QUIET_SECONDS = 3600  # After this long, a cause is news again, and may make room for another.
_VARYING = re.compile(r"\b[0-9a-f-]{8,}\b|(?<![\w.:])\d+(\.\d+)?(?![\w.:])", re.IGNORECASE)


class CircuitBreaker:
    """A switch that stops calls to an exchange after FAILURES_TO_OPEN failures in a row."""

    def __init__(self) -> None:
        self._failures = 0
        self._retry_at = 0.0

    @property
    def is_open(self) -> bool:
        """Whether calls are being stopped."""
        return self._failures >= FAILURES_TO_OPEN

    def allows(self, now: float) -> bool:
        """Whether a call may be made now. While open, one in each RETRY_SECONDS may."""
        if self._failures < FAILURES_TO_OPEN:
            return True
        if now < self._retry_at:
            return False
        self._retry_at = now + RETRY_SECONDS
        return True

    def succeeded(self) -> None:
        """Note a call that was answered, which closes the breaker."""
        self._failures = 0

    def failed(self, now: float) -> None:
        """Note a call that failed, which may open the breaker."""
        self._failures += 1
        if self._failures == FAILURES_TO_OPEN:
            self._retry_at = now + RETRY_SECONDS


class TimeoutMargin:
    """The gap between our time-out and the `tmax` that an exchange is told, for the network.

    It doubles when a call times out, up to half of the time-out, and settles a little above the
    overruns seen.
    """

    def __init__(self, timeout_ms: int, fixed_tmax_ms: int | None) -> None:
        self._timeout = timeout_ms
        self._fixed = fixed_tmax_ms
        self._least = float(max(5, timeout_ms // 10))
        self._margin = self._least
        self._most = max(self._least, timeout_ms / 2)

    @property
    def tmax(self) -> int:
        """The milliseconds that the next bid request allows the exchange."""
        return self._fixed or max(1, round(self._timeout - self._margin))

    def answered(self, tmax: int, elapsed_ms: float) -> None:
        """Move the margin toward what an answer to a request with this `tmax` needed."""
        needed = min(self._most, self._least + max(0, elapsed_ms - tmax))
        self._margin += _SETTLING * (needed - self._margin)

    def timed_out(self, tmax: int) -> None:
        """Double the margin that a request with this `tmax` had."""
        self._margin = min(self._most, max(self._margin, 2 * (self._timeout - tmax)))


class LoggedError(Struct):
    """One cause of errors, with how often it has occurred and when it last did."""

    cause: str
    count: int
    last: float


class ErrorLog:
    """An exchange's recent errors: each cause is logged once, and kept for the console."""

    def __init__(self, exchange: str, clock: Callable[[], float]) -> None:
        self._exchange = exchange
        self._clock = clock
        self._seen: dict[tuple[str, str], LoggedError] = {}

    def recent(self) -> list[LoggedError]:
        """The errors that are kept, latest first."""
        return sorted(self._seen.values(), key=lambda error: -error.last)

    def note(self, what: str, detail: str) -> None:
        """Count an error, and log it if its cause is new.

        `detail` may be the exchange's own text. Ids and numbers in it make no new cause.
        """
        now = self._clock()
        detail = " ".join(detail[: 4 * _LONGEST_CAUSE].split())[:_LONGEST_CAUSE]
        key = what, _VARYING.sub("#", detail)

        known = self._seen.get(key)
        if known and abs(now - known.last) < _QUIET_SECONDS:
            known.count += 1
            known.last = now
            return

        self._seen = {k: e for k, e in self._seen.items() if abs(now - e.last) < _QUIET_SECONDS}
        # One kind of error must not crowd the others out.
        if sum(other == what for other, _ in self._seen) < _MOST_CAUSES:
            printable = "".join(c if c.isprintable() else "?" for c in detail)
            self._seen[key] = LoggedError(f"{what}: {printable}" if printable else what, 1, now)
            log.warning("exchange %r: %s", self._exchange, self._seen[key].cause)
