"""What has gone wrong with an exchange: each cause logged once, and kept for the dashboard."""

import logging
import re
from collections.abc import Callable

from msgspec import Struct

log = logging.getLogger(__name__)

_MOST_CAUSES = 20
_LONGEST_CAUSE = 240
_QUIET_SECONDS = 3600  # After this long, a cause is news again, and its place may be taken.
_VARYING = re.compile(r"\b[0-9a-f-]{8,}\b|(?<![\w.:])\d+(\.\d+)?(?![\w.:])", re.IGNORECASE)


class Trouble(Struct):
    cause: str
    count: int
    last: float


class Troubles:
    def __init__(self, exchange: str, clock: Callable[[], float]) -> None:
        self._exchange = exchange
        self._clock = clock
        self._seen: dict[tuple[str, str], Trouble] = {}

    def recent(self) -> list[Trouble]:
        return sorted(self._seen.values(), key=lambda trouble: -trouble.last)

    def note(self, what: str, detail: str) -> None:
        """`detail` may be the exchange's own text. Ids and numbers in it make no new cause."""
        now, detail = self._clock(), " ".join(detail[: 4 * _LONGEST_CAUSE].split())[:_LONGEST_CAUSE]
        key = what, _VARYING.sub("#", detail)
        if (known := self._seen.get(key)) and abs(now - known.last) < _QUIET_SECONDS:
            known.count, known.last = known.count + 1, now
            return
        self._seen = {k: t for k, t in self._seen.items() if abs(now - t.last) < _QUIET_SECONDS}
        # One kind of trouble must not crowd the others out.
        if sum(other == what for other, _ in self._seen) < _MOST_CAUSES:
            printable = "".join(c if c.isprintable() else "?" for c in detail)
            self._seen[key] = Trouble(f"{what}: {printable}" if printable else what, 1, now)
            log.warning("exchange %r: %s", self._exchange, self._seen[key].cause)
