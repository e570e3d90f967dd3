"""A billing notice as it waits in the outbox: what it holds, when it is retried, and its totals."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, get_args

from msgspec import Struct

from adserver.core.books import Books
from adserver.core.changes import EXCHANGE_IMPRESSIONS, EXCHANGE_REVENUE, Changes
from adserver.core.money import Micros, to_currency
from adserver.demand.notice_hosts import Permit

Stage: TypeAlias = Literal["entered", "billed", "given_up"]

# OpenRTB's notes suggest every 10 seconds for a minute. After that, ever more slowly.
RETRY_SECONDS = 1.0, 2.0, 4.0, 8.0, 10.0, 10.0, 10.0, 10.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0
_FEWEST_ATTEMPTS = 5  # However old it is: the time may have passed while this server was down.


class BillingNotice(Struct, array_like=True, omit_defaults=True, gc=False):
    """A call to an exchange's billing URL that is owed for one sale.

    Stored notices outlive a release: add fields at the end, with defaults.
    """

    exchange: str
    url: str
    permit: Permit | None
    price: Micros
    booked: float
    ip: str | None = None
    user_agent: str | None = None
    attempts: int = 0

    @property
    def headers(self) -> dict[str, str]:
        """The HTTP headers that tell of the visitor, as far as the bid request did."""
        headers = {"x-forwarded-for": self.ip} if self.ip else {}
        if agent := self.user_agent:
            if not (agent.isascii() and agent.isprintable()):
                agent = "".join(c if " " <= c <= "~" else "?" for c in agent)
            headers["x-device-user-agent"] = agent
        return headers

    def next_wait(self, now: float, patience: float) -> float | None:
        """The seconds from a failed attempt to the next one, or None to give up."""
        if self.attempts >= _FEWEST_ATTEMPTS and abs(now - self.booked) >= patience:
            return None
        return RETRY_SECONDS[min(self.attempts, len(RETRY_SECONDS)) - 1]


def count(books: Books, changes: Changes, stage: Stage, exchange: str, *prices: Micros) -> None:
    """Add notices with these prices to the totals of a stage: the exchange's, and overall."""
    for scope in ("", exchange):
        books.count(f"bills/{stage}/impressions/{scope}", len(prices), changes)
        books.count(f"bills/{stage}/revenue/{scope}", sum(prices), changes)


def by_stage(totals: Mapping[str, int], exchange: str = "") -> dict[str, dict[str, float]]:
    """What is billed, waiting and given up: for one exchange, or for all."""
    entered, billed, given_up = (_read(totals, stage, exchange) for stage in get_args(Stage))
    waiting_impressions = entered[0] - billed[0] - given_up[0]
    waiting_revenue = entered[1] - billed[1] - given_up[1]
    return {
        "billed": _shown(*billed),
        "waiting": _shown(waiting_impressions, waiting_revenue),
        "given_up": _shown(*given_up),
    }


def overall(totals: Mapping[str, int]) -> dict[str, dict[str, float]]:
    """The stages of all exchanges' notices, and the sales that asked for no notice.

    The parts add up to all that was sold to exchanges.
    """
    entered_impressions, entered_revenue = _read(totals, "entered", "")
    impressions = totals.get(EXCHANGE_IMPRESSIONS, 0) - entered_impressions
    revenue = totals.get(EXCHANGE_REVENUE, 0) - entered_revenue
    return by_stage(totals) | {"without_notice": _shown(impressions, revenue)}


def _read(totals: Mapping[str, int], stage: Stage, exchange: str) -> tuple[int, Micros]:
    """The impressions and the revenue that have reached a stage."""
    impressions = totals.get(f"bills/{stage}/impressions/{exchange}", 0)
    revenue = totals.get(f"bills/{stage}/revenue/{exchange}", 0)
    return impressions, revenue


def _shown(impressions: int, revenue: Micros) -> dict[str, float]:
    return {"impressions": impressions, "revenue": to_currency(revenue)}
