"""Prometheus metrics. Counters come from the store, so they cover all nodes and never fall."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.registry import Collector

from adserver.accounts.contract_rows import ContractFigures
from adserver.accounts.reports import Reports
from adserver.core.changes import DELIVERED, EXCHANGE_IMPRESSIONS, EXCHANGE_REVENUE, PAGES
from adserver.core.money import to_currency
from adserver.errors import StoreError
from adserver.serving.context import Context

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
_DURATIONS = [f"durations/{edge}" for edge in (*_BUCKETS, "+Inf")]
_REFUSALS = {status: f"refusals/{status}" for status in range(400, 600)}
_OF_CONTRACTS = {
    "delivered": ("counter", "Impressions assigned to a contract"),
    "impressions": ("gauge", "A contract's goal"),
    "revenue": ("gauge", "A contract's revenue"),
    "beta": ("gauge", "A contract's beta, as a CPM"),
}
_CONTRACTS_AT_ONCE = 100


class Metrics:
    """The source of `/metrics`, and the counters of how requests were answered."""

    def __init__(self, context: Context, reports: Reports) -> None:
        self._context = context
        self._counters = context.counters
        self._reports = reports

    def time_decision(self, seconds: float) -> None:
        """Add the time that one page view took to the histogram."""
        self._counters.add(_DURATIONS[bisect_left(_BUCKETS, seconds)])
        self._counters.add("durations/microseconds", round(seconds * 1e6))

    def count_refusal(self, status: int) -> None:
        """Count a request that was refused with this HTTP status."""
        self._counters.add(_REFUSALS[status])

    def count_overload(self) -> None:
        """Count a page view that load shedding refused."""
        self._counters.add("overloaded")
        self.count_refusal(503)

    def count_lost_click(self) -> None:
        """Count a click that was redirected and could not be stored."""
        self._counters.add("uncounted_clicks")

    async def exposition(self) -> bytes:
        """All metrics, in Prometheus's text format.

        It works while the store is away, which is when it is needed most.
        """
        backlog = None
        with suppress(StoreError):
            await self._reports.catch_up()
            if self._context.config.mqtt:
                backlog = await self._context.ledger.store.backlog()

        report, figures = self._reports.current()
        families = [*self._totals(report, backlog), *self._by_label(report), self._histogram()]
        return b"".join([_text(families), *await self._by_contract(figures)])

    async def _by_contract(self, figures: ContractFigures) -> list[bytes]:
        stored = self._context.ledger.stored_totals
        texts: dict[str, list[bytes]] = {key: [] for key in _OF_CONTRACTS}
        async for batch in self._reports.slicer.split(figures.contract_ids, _CONTRACTS_AT_ONCE):
            rows = list(map(figures.row, batch))
            for row in rows:
                row["delivered"] = stored[DELIVERED + row["id"]]

            for key, (kind, about) in _OF_CONTRACTS.items():
                samples = [({"contract": row["id"]}, row[key]) for row in rows]
                text = _text([_family(f"contract_{key}", kind, about, samples)])
                # A family's lines go together, under one HELP and one TYPE.
                texts[key].append(text.split(b"\n", 2)[2] if texts[key] else text)
        return [text for family in texts.values() for text in family]

    def _totals(self, report: dict[str, Any], backlog: int | None) -> Iterator[Metric]:
        ledger = self._context.ledger
        counters = self._counters
        billing = report["billing"]
        stored = ledger.stored_totals
        gauges = {
            "store_up": ("Whether the store can be written", not ledger.failure),
            "outbox_backlog": ("Events not yet published", backlog),
            "revenue": ("Revenue from all sources", report["revenue"]),
            "slack": ("What overlap and lag may have cost", report["slack"]),
            "certificate": ("Revenue over its upper bound", report["certificate"]),
            "unbilled_revenue": ("Booked, and not yet billed", billing["waiting"]["revenue"]),
            "unbilled_impressions": (
                "Billing notices that wait",
                billing["waiting"]["impressions"],
            ),
        }
        totals = {
            "decisions": ("Page views decided", stored[PAGES]),
            "overloaded": ("Page views refused for overload", counters.read("overloaded")),
            "uncounted_clicks": (
                "Clicks while the store was away",
                counters.read("uncounted_clicks"),
            ),
            "exchange_impressions": ("Slots sold to exchanges", stored[EXCHANGE_IMPRESSIONS]),
            "exchange_revenue": ("Revenue from exchanges", to_currency(stored[EXCHANGE_REVENUE])),
            "billed_revenue": ("Revenue whose notice was delivered", billing["billed"]["revenue"]),
            "given_up_revenue": (
                "Revenue whose notice was given up",
                billing["given_up"]["revenue"],
            ),
        }

        for kind, values in (("gauge", gauges), ("counter", totals)):
            for name, (about, value) in values.items():
                if value is not None:
                    yield _family(name, kind, about, [({}, value)])

    def _by_label(self, report: dict[str, Any]) -> Iterator[Metric]:
        exchanges = report["exchanges"]
        for key, label, about in (
            ("outcomes", "outcome", "Bid requests by how they ended"),
            ("notices", "result", "Win, loss and billing notices"),
        ):
            samples = [
                ({"exchange": exchange["name"], label: name}, count)
                for exchange in exchanges
                for name, count in exchange[key].items()
            ]
            yield _family(f"exchange_{key}", "counter", about, samples)

        samples = [({"exchange": each["name"]}, each["breaker_open"]) for each in exchanges]
        yield _family("exchange_breaker_open", "gauge", "Whether an exchange is skipped", samples)

        samples = [({"reason": reason}, count) for reason, count in report["unserved"].items()]
        yield _family("unserved", "counter", "Page views that nobody would have seen", samples)

        samples = [
            ({"status": str(status)}, count)
            for status, name in _REFUSALS.items()
            if (count := self._counters.read(name))
        ]
        yield _family("refusals", "counter", "Refused requests", samples)

    def _histogram(self) -> Metric:
        family = Metric("adserver_decision_seconds", "Time to answer a page view", "histogram")
        counts = list(accumulate(map(self._counters.read, _DURATIONS)))
        for edge, count in zip((*_BUCKETS, "+Inf"), counts, strict=True):
            family.add_sample(f"{family.name}_bucket", {"le": str(edge)}, count)
        family.add_sample(f"{family.name}_count", {}, counts[-1])
        seconds = self._counters.read("durations/microseconds") / 1e6
        family.add_sample(f"{family.name}_sum", {}, seconds)
        return family


class _FixedCollector(Collector):
    """A collector of metric families that have been made already."""

    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _text(families: list[Metric]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_FixedCollector(families))
    return generate_latest(registry)


def _family(name: str, kind: str, about: str, samples: list[tuple[dict[str, str], Any]]) -> Metric:
    family = Metric(f"adserver_{name}", about, kind)
    sample_name = f"{family.name}_total" if kind == "counter" else family.name
    for labels, value in samples:
        family.add_sample(sample_name, labels, float(value))
    return family
