"""What the broker has turned down, as by its access rules. It outlasts a connection."""

import logging
from time import monotonic

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 60


class Refusals:
    def __init__(self) -> None:
        self.stuck: tuple[int, int] | None = None  # A position, and how many after it got in.
        self._refused_at: dict[str, float] = {}

    def of_events(self, position: int, accepted: int, topic: str | None, reason: str) -> None:
        self.stuck = position, accepted
        if topic:
            self._note(topic, f"{reason}; events wait in the store")

    def of_states(self, what: str, reason: str) -> None:
        self._note(what, reason)

    def allow(self, what: str) -> bool:
        return what not in self._refused_at or monotonic() > self._refused_at[what] + _PAUSE_SECONDS

    def _note(self, what: str, reason: str) -> None:
        if what not in self._refused_at:
            log.warning("MQTT: the broker refuses %s: %s", what, reason)
        self._refused_at[what] = monotonic()
