"""The parts that a running server's services share."""

from collections.abc import Callable
from dataclasses import dataclass

from adserver.config import Config
from adserver.detection.detector import Detector
from adserver.exchange.client import Exchange
from adserver.forecasting.recorder import Recorder
from adserver.ledger.billing import Billing
from adserver.ledger.ledger import Ledger
from adserver.ledger.sales import Sales
from adserver.ledger.sums import Sums
from adserver.ledger.tally import Tally


@dataclass
class Context:
    """A reload replaces `config`, `exchanges` and `detector`, so read them for each request."""

    config: Config
    exchanges: dict[str, Exchange]
    ledger: Ledger
    sums: Sums
    billing: Billing
    sales: Sales
    tally: Tally
    recorder: Recorder
    clock: Callable[[], float]
    detector: Detector | None = None
