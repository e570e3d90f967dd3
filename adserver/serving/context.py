"""The parts that a running server's services share."""

from collections.abc import Callable
from dataclasses import dataclass

from adserver.campaigns.inventory import PageView, Slot
from adserver.config import Config
from adserver.demand.exchange import Exchange
from adserver.ledger.counters import Counters
from adserver.ledger.ledger import Ledger
from adserver.ledger.outbox import BillingOutbox
from adserver.ledger.rollups import RollupWriter
from adserver.ledger.sales import SaleRecorder
from adserver.serving.limit_checks import LimitChecks
from adserver.serving.sampling import TrafficSampler
from adserver.visitors.detection import Detector


@dataclass
class Context:
    """The configuration, ledger, exchanges and clock of one node, for its services to share.

    A reload replaces `config`, `exchanges` and `detector`, so read them for each request.
    """

    config: Config
    exchanges: dict[str, Exchange]
    ledger: Ledger
    rollups: RollupWriter
    billing: BillingOutbox
    sales: SaleRecorder
    counters: Counters
    sampler: TrafficSampler
    limit_checks: LimitChecks
    page_labels: Callable[[PageView, Slot], dict[str, str] | None]  # For report dimensions.
    clock: Callable[[], float]
    detector: Detector | None = None
