"""Load shedding: refusing what a node cannot serve, before it costs an auction or a booking.

Past capacity, more pages in flight only wait for each other. So their slots are limited, and the
limit follows Little's law: scaled until decisions take about the target time.
"""

import math
from time import monotonic

from adserver.config import Config
from adserver.errors import OverloadedError

# Refusing begins only past the first, so that a client with a pool of connections, which slows
# down by itself, is never refused. While it goes on, the limit may come down to the second.
_ALWAYS_ADMITTED_PAGES = 100
_FEWEST_PAGES = 32
_CALM_SECONDS = 1.0
_FIRST_GUESS_SLOTS_A_SECOND = 3000
_TARGET_IN_TIMEOUTS = 1.6
_SHORTEST_TARGET_SECONDS = 0.15
_TARGET_WITHOUT_EXCHANGES_SECONDS = 1.0


class LoadShedder:
    """An adaptive limit on the slots that one node decides at once."""

    def __init__(self) -> None:
        self.limit = math.inf  # On the slots in flight.
        self._target = 0.0  # The seconds that a decision should take, or 0 for no limit.
        self._refused_at = -math.inf

        # In flight now.
        self._pages = 0
        self._slots = 0

        # Of the window of time after which the limit is next adjusted.
        self._window_ends = 0.0
        self._peak_slots = 0  # The most slots in flight.
        self._decisions = 0
        self._seconds = 0.0  # That those decisions took in all.

    def configure(self, config: Config) -> None:
        """Set the target time of a decision: as configured, or else by the slowest exchange."""
        target = _TARGET_WITHOUT_EXCHANGES_SECONDS
        if config.server.decision_target_ms is not None:
            target = config.server.decision_target_ms / 1000
        elif config.exchanges:
            slowest = max(exchange.timeout_ms for exchange in config.exchanges) / 1000
            target = max(_SHORTEST_TARGET_SECONDS, _TARGET_IN_TIMEOUTS * slowest)

        if target != self._target:
            self._target = target
            self.limit = _FIRST_GUESS_SLOTS_A_SECOND * target or math.inf

    def is_full(self, coming: int = 0) -> bool:
        """Whether to refuse a page that is behind `coming` others which have yet to enter.

        A yes counts as a refusal, so ask only for a page that will then be refused.
        """
        pages = self._pages + coming
        slots = float(self._slots)
        if coming and slots > self.limit / 2:  # So that requests that never enter fill nothing.
            slots *= pages / self._pages
        if slots < self.limit:
            return False
        now = monotonic()
        refusing = now < self._refused_at + _CALM_SECONDS and pages >= _FEWEST_PAGES
        if not refusing and self._pages < _ALWAYS_ADMITTED_PAGES:
            return False
        self._refused_at = now
        return True

    def enter(self, slots: int) -> float:
        """Admit a page and return the time, for `leave`. Raises OverloadedError if it is full."""
        if self.is_full():
            raise OverloadedError
        self._pages += 1
        self._slots += slots
        self._peak_slots = max(self._peak_slots, self._slots)
        return monotonic()

    def leave(self, slots: int, entered: float) -> None:
        """Note that an admitted page is done, and adjust the limit once in each window."""
        now = monotonic()
        self._pages -= 1
        self._slots -= slots
        self._decisions += 1
        self._seconds += now - entered
        if now < self._window_ends or not self._target:
            return

        if (
            self._peak_slots >= self.limit / 2 and self._seconds
        ):  # Otherwise the limit played no part.
            fitting = self._peak_slots * self._target * self._decisions / self._seconds
            if fitting > self.limit or fitting < self._peak_slots:
                self.limit = (self.limit + min(fitting, 2 * self.limit)) / 2

        self._window_ends = now + self._target
        self._seconds = 0.0
        self._peak_slots = self._slots
        self._decisions = 0
