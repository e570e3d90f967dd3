"""A node's background chores: storing what waits in memory, reconciling revenue, and pruning."""

import asyncio
import itertools
import logging
from time import monotonic

from adserver.campaigns.warnings import about_case
from adserver.core.policies import Adaptive
from adserver.errors import StoreError
from adserver.ledger.corrections import book_fees, reconcile_daily_revenue
from adserver.serving.context import Context

log = logging.getLogger(__name__)

LEARNED = "learned", "adaptive"  # The document's kind and id.

_SECONDS_BETWEEN_ROUNDS = 5
_SUSPICIOUS_CLOCK_JUMP_SECONDS = 120 * 86_400
_CLOCK_DISTRUST_SECONDS = 86_400


class Housekeeping:
    """The loop that posts a node's counters each second, and does its other chores every few."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._saved_repricings = 0
        self._last_trusted = context.clock(), monotonic()
        self._logged_case_warnings: set[str] = set()

    async def run(self) -> None:
        """Do the chores until cancelled, which loses nothing."""
        for second in itertools.count(1):
            await asyncio.sleep(1)
            self._context.counters.flush()
            try:
                if second % _SECONDS_BETWEEN_ROUNDS == 0:
                    await self.once()
            except StoreError as error:
                log.debug("housekeeping put off: %s", error)

    async def once(self) -> None:
        """Do one round of chores: log new warnings, save state, book fees, and prune old data."""
        context = self._context
        ledger = context.ledger

        case_warnings = set(about_case(ledger.engine.books.catalog))
        for warning in sorted(case_warnings - self._logged_case_warnings):
            log.warning("%s", warning)
        self._logged_case_warnings = case_warnings

        await ledger.sync()
        await self.save_learned()
        await context.sampler.save(context.clock())

        reconcile_daily_revenue(ledger, context.rollups)
        book_fees(ledger, context.rollups)
        await ledger.sync()

        keep_unpublished = context.config.mqtt is not None
        now = context.clock()
        if self._trusts_clock(now):
            await context.sampler.tidy(now)
        while self._trusts_clock(now):
            more_to_prune = await ledger.store.prune(now, keep_unpublished=keep_unpublished)
            if not more_to_prune:
                break

    def _trusts_clock(self, now: float) -> bool:
        """Whether this time is safe to prune by.

        Pruning cannot be undone, so after the clock has leapt ahead it waits a day for a
        correction.
        """
        then, ticks = self._last_trusted
        is_plausible = now - then < _SUSPICIOUS_CLOCK_JUMP_SECONDS
        if is_plausible or monotonic() - ticks > _CLOCK_DISTRUST_SECONDS:
            self._last_trusted = now, monotonic()
        return self._last_trusted[0] == now

    async def save_learned(self, *, stopping: bool = False) -> None:
        """Store what the adaptive policy has learned, if it has a new plan or the node is stopping.

        A node that saw no page view leaves the other nodes' state as it is.
        """
        ledger = self._context.ledger
        policy = ledger.engine.policy
        if not isinstance(policy, Adaptive):
            return

        learner = policy.learner
        kind, name = LEARNED
        repricings = learner.repricings
        if repricings != self._saved_repricings or (stopping and learner.pages_seen):
            await ledger.store.put_documents(kind, {name: bytes(learner)})
            self._saved_repricings = repricings
