"""Start, reload and stop the services of one process."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from adserver.config import Config
from adserver.config.loading import NEED_A_RESTART, keep_fixed_keys
from adserver.core.learning.learner import Learner
from adserver.core.matching import assignment_solver
from adserver.core.policies import Adaptive, Policy
from adserver.errors import StoreError
from adserver.exchange.client import Exchange
from adserver.exchange.transport import Transport
from adserver.service.context import Context
from adserver.service.contracts import ContractDesk
from adserver.service.decisions import Decisions
from adserver.service.metrics import Metrics
from adserver.service.replica import Replica
from adserver.service.reports import Reports
from adserver.service.rollups import Rollups
from adserver.service.tracking import Tracking
from adserver.service.upkeep import Upkeep
from adserver.store import store_for
from adserver.traces.forecast import prime

log = logging.getLogger(__name__)


class Node:
    def __init__(self, context: Context, transport: Transport) -> None:
        self.context = context
        self.contracts = ContractDesk(context.replica, context.clock)
        self.tracking = Tracking(context)
        self.decisions = Decisions(context, self.tracking)
        self.reports = Reports(context)
        self.metrics = Metrics(context, self.reports)
        self.upkeep = Upkeep(context)
        self._transport = transport
        self._configured = False

    async def configure(self, config: Config) -> None:
        """Apply a configuration. If that fails, the one before stays in force."""
        context, engine = self.context, self.context.replica.engine
        old = context.config
        if fixed := [key for key in NEED_A_RESTART if getattr(config, key) != getattr(old, key)]:
            log.warning("changes to %s take effect at the next start", ", ".join(fixed))
            config = keep_fixed_keys(config, old)

        def changed(*keys: str) -> bool:
            return not self._configured or any(getattr(config, k) != getattr(old, k) for k in keys)

        policy = await self._policy(config) if changed("policy", "adaptive") else engine.policy
        await self.contracts.follow_file(config.contracts)
        context.config, engine.minimum = config, config.auction.minimum_floors()
        engine.use(policy)
        if changed("exchanges", "site", "auction"):
            retired = context.exchanges
            context.exchanges = {
                e.name: Exchange(config, e, self._transport) for e in config.exchanges
            }
            await asyncio.gather(*(exchange.notices.drain() for exchange in retired.values()))
        self._configured = True

    async def finish(self) -> None:
        await asyncio.gather(*(each.notices.drain() for each in self.context.exchanges.values()))
        with suppress(StoreError):
            await self.upkeep.save_learned()

    async def _policy(self, config: Config) -> Policy:
        policy = config.new_policy()
        if isinstance(policy, Adaptive):
            if saved := await self.context.replica.store.learned():
                policy.learner = Learner(saved)
            elif config.adaptive.forecast:
                await asyncio.to_thread(prime, policy.learner, config)
        return policy


@asynccontextmanager
async def running_node(config: Config, clock: Callable[[], float]) -> AsyncIterator[Node]:
    async with AsyncExitStack() as stack:
        store, transport = store_for(config.store, config.currency), Transport()
        stack.push_async_callback(store.close)
        stack.push_async_callback(transport.close)
        # Imported now, and off the loop, so that the first page of several slots does not wait.
        await asyncio.to_thread(assignment_solver)
        replica = Replica(store, config.new_policy(), config.timezone, clock)
        await replica.start()
        stack.push_async_callback(replica.stop)

        node = Node(Context(config, {}, replica, Rollups(config.timezone), clock), transport)
        await node.configure(config)
        stack.push_async_callback(node.finish)
        await stack.enter_async_context(in_background(node.upkeep.run()))
        yield node


@asynccontextmanager
async def in_background(work: Coroutine[object, object, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    task.add_done_callback(_log_crash)
    try:
        yield
    finally:
        while not task.done():  # Libraries that use wait_for can swallow a cancellation.
            task.cancel()
            await asyncio.wait([task], timeout=3)


def _log_crash(task: asyncio.Task[None]) -> None:
    if not task.cancelled() and task.exception():
        log.error("a background task has crashed", exc_info=task.exception())
