"""The node: one process's services, and how they start, reload and stop."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import date, timedelta

from adserver.accounts.dimensions import STORED_DIMENSIONS, page_labels
from adserver.accounts.metrics import Metrics
from adserver.accounts.reports import Reports
from adserver.analysis.forecasts.service import ForecastService
from adserver.analysis.traces.priming import prime
from adserver.campaigns.editing import ContractEditor
from adserver.campaigns.pricing import counts_of
from adserver.campaigns.warnings import about_creatives
from adserver.config import Config
from adserver.config.loading import NEED_A_RESTART, keep_fixed_keys
from adserver.config.schema import ExchangeConfig
from adserver.core.learning.learner import Learner
from adserver.core.matching import assignment_solver
from adserver.core.policies import Adaptive, Policy
from adserver.demand.exchange import Exchange
from adserver.demand.health import ErrorLog
from adserver.demand.http.endpoint import Proxy
from adserver.demand.http.pool import ConnectionPool
from adserver.demand.notices import NoticeSender
from adserver.errors import StoreError
from adserver.housekeeping import LEARNED, Housekeeping
from adserver.ledger.change_log import ChangeLog
from adserver.ledger.corrections import reconcile_daily_revenue, restart_proof
from adserver.ledger.counters import Counters
from adserver.ledger.images import ImageStore
from adserver.ledger.ledger import Ledger
from adserver.ledger.outbox import BillingOutbox
from adserver.ledger.rollups import RollupWriter, detail_period
from adserver.ledger.sales import SaleRecorder
from adserver.ledger.store import store_for
from adserver.serving.context import Context
from adserver.serving.decisions import DecisionService
from adserver.serving.limit_checks import LimitChecks
from adserver.serving.sampling import TrafficSampler
from adserver.serving.tracking import Tracker
from adserver.visitors.crawlers import crawler_index
from adserver.visitors.detection import Detector

log = logging.getLogger(__name__)


class Node:
    """All the services of one running process, wired together. `running_node` makes one."""

    def __init__(self, config: Config, ledger: Ledger, pool: ConnectionPool) -> None:
        self.pool = pool
        self._notices = NoticeSender(pool)

        clock = ledger.clock
        rollups = RollupWriter(config.timezone, STORED_DIMENSIONS)
        billing = BillingOutbox(ledger, self._notices)
        sampler = TrafficSampler(ledger.store, config)
        context = Context(
            config=config,
            exchanges={},
            ledger=ledger,
            rollups=rollups,
            billing=billing,
            sales=SaleRecorder(ledger, rollups, billing),
            counters=Counters(ledger),
            sampler=sampler,
            limit_checks=LimitChecks(ledger, config),
            page_labels=page_labels,
            clock=clock,
        )
        self.context = context

        self.forecasts = ForecastService(ledger, sampler)
        self.change_log = ChangeLog(ledger.store, clock)
        self.contracts = ContractEditor(
            ledger.contracts,
            ledger.sync,
            self._progress,
            lambda name: counts_of(ledger.engine.books, name),
            clock,
            self.change_log.record,
        )
        self.images = ImageStore(ledger.store)
        self.tracker = Tracker(context)
        self.decisions = DecisionService(context, self.tracker)
        self.reports = Reports(context)
        self.metrics = Metrics(context, self.reports)
        self.housekeeping = Housekeeping(context)
        self._configured = False

    async def configure(
        self, config: Config, detector: Detector | None, *, blank: bool = False
    ) -> None:
        """Apply a configuration. If that fails, the one before stays in force.

        `blank` says that the file has no key at all, in which case no contract is archived.
        """
        context = self.context
        ledger = self.context.ledger
        old = context.config
        fixed = [key for key in NEED_A_RESTART if getattr(config, key) != getattr(old, key)]
        if fixed:
            log.warning("changes to %s take effect at the next start", ", ".join(fixed))
            config = keep_fixed_keys(config, old)

        def changed(*keys: str) -> bool:
            return not self._configured or any(getattr(config, k) != getattr(old, k) for k in keys)

        policy = await self._policy(config) if changed("policy", "adaptive") else None
        await self.contracts.follow_file(config.contracts, blank=blank)

        context.config = config
        ledger.engine.minimum = config.auction.minimum_floors()
        ledger.engine.use(policy or ledger.engine.policy)
        ledger.on_new_terms = self._follow_new_terms
        if not ledger.failure:
            self._follow_new_terms()

        if changed("exchanges", "site", "auction", "currency_rates"):
            context.exchanges = {each.name: self._exchange(each) for each in config.exchanges}
        if changed("outgoing"):
            proxy = config.outgoing.proxy
            self.pool.proxy = Proxy(proxy, config.outgoing.no_proxy) if proxy else None

        context.detector = detector
        context.sampler.config = config
        context.billing.exchanges = context.exchanges
        context.billing.patience = config.outgoing.billing_retry_seconds
        named = (slot_id for each in config.exchanges for slot_id in each.slot_ext)
        context.rollups.always_keep([*config.auction.slot_floors, *named])
        self.decisions.shedder.configure(config)
        self._configured = True

        for warning in (*await self.reports.warnings(), *about_creatives("house", config.house)):
            log.warning("%s", warning)

    async def recall_labels(self) -> None:
        """Load the labels of yesterday's and today's roll-ups, so that quotas survive a restart."""
        rollups = self.context.rollups
        store = self.context.ledger.store
        today = rollups.day_of(self.context.clock())
        days = await store.rollups(detail_period(today - timedelta(days=1)), detail_period(today))
        for period, details in days.items():
            await asyncio.to_thread(rollups.recall, date.fromisoformat(period[-10:]), details)

    async def finish(self) -> None:
        """Wind down before a stop: end forecasts and billing, and save what is only in memory."""
        await self.forecasts.stop()
        await self.context.billing.finish()
        self.context.counters.flush()
        with suppress(StoreError):
            self.context.ledger.require_healthy()
            await self.housekeeping.save_learned(stopping=True)
            await self.context.sampler.save(self.context.clock())

    def _follow_new_terms(self) -> None:
        restart_proof(self.context.ledger)
        reconcile_daily_revenue(self.context.ledger, self.context.rollups)

    def _progress(self, contract_id: str) -> tuple[int, float]:
        """How many impressions a contract has, and how many are due. Unpaced, those are equal."""
        books = self.context.ledger.engine.books
        delivered = books.accounts[contract_id].delivered
        at = books.catalog.position[contract_id]
        if not books.paced[at]:
            return delivered, delivered
        return delivered, books.catalog.schedule.due_of(at, self.context.clock())

    def _exchange(self, exchange: ExchangeConfig) -> Exchange:
        context = self.context
        name = exchange.name
        return Exchange(
            context.config,
            exchange,
            self.pool,
            self._notices,
            ErrorLog(name, context.clock),
            lambda result: context.counters.add(f"notices/{name}/{result}"),
        )

    async def _policy(self, config: Config) -> Policy:
        """A new policy. An adaptive one starts from its saved state, or else from its forecast."""
        policy = config.new_policy()
        if isinstance(policy, Adaptive):
            if saved := await self.context.ledger.store.document(*LEARNED):
                policy.learner = Learner(saved)
            elif config.adaptive.forecast:
                await asyncio.to_thread(prime, policy.learner, config)
        return policy


async def detector_for(config: Config) -> Detector | None:
    """The detector that a configuration asks for, if any, made off the event loop."""
    if config.detect is None:
        return None
    return await asyncio.to_thread(config.new_detector)


@asynccontextmanager
async def running_node(
    config: Config, clock: Callable[[], float], *, blank: bool = False
) -> AsyncIterator[Node]:
    """A context in which a node runs: it opens the store, and stops all in order at the end."""
    async with AsyncExitStack() as stack:
        detector = await detector_for(config)  # A bad file must leave the store as it was.
        store = store_for(config.store, config.currency)
        pool = ConnectionPool()
        stack.push_async_callback(store.close)
        stack.push_async_callback(pool.close)

        # Loaded now, and off the loop, so that the first page does not wait for them.
        await asyncio.to_thread(lambda: (assignment_solver(), crawler_index()))
        ledger = Ledger(store, config, clock)
        await ledger.start()
        stack.push_async_callback(ledger.stop)

        node = Node(config, ledger, pool)
        await node.recall_labels()
        await node.configure(config, detector, blank=blank)
        await stack.enter_async_context(in_background(node.context.billing.run()))
        stack.push_async_callback(node.finish)
        await stack.enter_async_context(in_background(node.housekeeping.run()))
        yield node


@asynccontextmanager
async def in_background(work: Coroutine[object, object, None]) -> AsyncIterator[None]:
    """A context in which `work` runs as a task. A crash is logged, and leaving cancels it."""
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
