"""Background chores: storing what waits in memory, squaring the days, and pruning."""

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
_LEAP_SECONDS = 120 * 86_400
_DOUBT_SECONDS = 86_400


class Housekeeping:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._saved_repricings = 0
        self._trusted = context.clock(), monotonic()
        self._logged_misses: set[str] = set()

    async def run(self) -> None:
        """Runs until cancelled, which loses nothing."""
        for second in itertools.count(1):
            await asyncio.sleep(1)
            self._context.counters.post()
            try:
                if second % _SECONDS_BETWEEN_ROUNDS == 0:
                    await self.once()
            except StoreError as error:
                log.debug("housekeeping put off: %s", error)

    async def once(self) -> None:
        context = self._context
        ledger = self._context.ledger
        misses = set(about_case(ledger.engine.books.catalog))
        for miss in sorted(misses - self._logged_misses):
            log.warning("%s", miss)
        self._logged_misses = misses
        await ledger.sync()
        await self.save_learned()
        await context.sampler.save(context.clock())
        reconcile_daily_revenue(ledger, context.rollups)
        book_fees(ledger, context.rollups)
        await ledger.sync()
        keep_unpublished = context.config.mqtt is not None
        if self._trusts(now := context.clock()):
            await context.sampler.tidy(now)
        while self._trusts(now) and await ledger.store.prune(
            now, keep_unpublished=keep_unpublished
        ):
            pass

    def _trusts(self, now: float) -> bool:
        """Pruning cannot be undone, so it waits for a clock that has leapt to be corrected."""
        then, ticks = self._trusted
        if now - then < _LEAP_SECONDS or monotonic() - ticks > _DOUBT_SECONDS:
            self._trusted = now, monotonic()
        return self._trusted[0] == now

    async def save_learned(self, *, stopping: bool = False) -> None:
        """After each plan, and at a stop. A node that saw no page leaves the others' state be."""
        ledger = self._context.ledger
        if not isinstance(policy := ledger.engine.policy, Adaptive):
            return
        learner = policy.learner
        (kind, name) = LEARNED
        repricings = learner.repricings
        if repricings != self._saved_repricings or (stopping and learner.pages_seen):
            await ledger.store.put_documents(kind, {name: bytes(learner)})
            self._saved_repricings = repricings
