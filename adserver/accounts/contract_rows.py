"""The report's row for each contract: how it stands, and where its delivery is heading."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from adserver.accounts.adjustments import Adjustments
from adserver.accounts.revenue import SoldByClick, contract_revenue
from adserver.accounts.totals import contract_row
from adserver.campaigns.records import ContractRecord
from adserver.core.changes import CLICKS, VIEWABLE
from adserver.core.fields import Floats
from adserver.core.money import Micros, to_cpm, to_currency, to_micros
from adserver.ledger.ledger import Ledger

# What would tell an advertiser the floors, or how the publisher values the contract.
FOR_STAFF = "beta", "reserve", "shortfall_cost", "owner"

_AT_RISK_BELOW = 0.99
_PLANNED_LAG = 0.25  # Six points in mid-flight, and none at the ends.
_TURNS_IN_HAND = 8  # That nodes may hold as credit between them.
_SHORTEST_WINDOW_SECONDS = 3600


class ContractFigures:
    """Some contracts' figures at one moment. Copying them is quick, and rows can be made later."""

    def __init__(
        self, ledger: Ledger, adjustments: Mapping[str, Micros], contract_ids: Sequence[str]
    ) -> None:
        books = ledger.engine.books
        self._now = ledger.clock()
        self.contract_ids = contract_ids
        self._catalog = books.catalog
        self._records = ledger.contracts.records
        self._adjustments = adjustments
        self._policy_paces = ledger.engine.policy.paces

        self._totals = books.totals.copy()
        self._paced = books.paced
        self._weights = books.weights.copy()
        self._betas = books.betas.copy()
        accounts = [books.accounts[name] for name in contract_ids]
        self._figures = {
            name: (account.delivered, account.revenue, account.beta)
            for name, account in zip(contract_ids, accounts, strict=True)
        }

    def state(self, name: str) -> dict[str, Any]:
        """A contract's delivery and revenue: the part of its row that MQTT retains."""
        delivered, _, beta = self._figures[name]
        contract = self._records[name].contract
        return contract_row(contract, delivered, self._revenue(name), beta, self._totals)

    def row(self, name: str) -> dict[str, Any]:
        """A contract's row of the report, without what looks ahead."""
        record = self._records[name]
        at = self._catalog.position[name]
        state = self.state(name)
        clicks = self._totals.get(CLICKS + name, 0)
        value = to_micros(record.contract.base_cpm) + to_micros(record.contract.shortfall_cpm)
        reserve = max(0, self._weights.item(at) * (value - self._betas.item(at)))
        return state | {
            "advertiser": record.contract.advertiser_name,
            "owner": record.owner,
            "reserve": to_cpm(reserve),
            "clicks": clicks,
            "viewable": self._totals.get(VIEWABLE + name, 0),
            "click_rate": ratio(clicks, state["delivered"]),
            "ecpm": effective_cpm(self._revenue(name), state["delivered"]),
            "adjustments": to_currency(self._adjustments.get(name, 0)),
        }

    def _revenue(self, name: str) -> Micros:
        _, booked, _ = self._figures[name]
        adjusted = self._adjustments.get(name, 0)
        return contract_revenue(name, booked, self._totals, self._records[name], adjusted)

    def rows_with_outlook(
        self, names: Sequence[str], lately: Mapping[str, int], since: float
    ) -> list[dict[str, Any]]:
        """The contracts' rows, with what is due, what is projected, and whether each is at risk.

        `lately` has the impressions that each has had `since` that time.
        """
        rows = list(map(self.row, names))
        now = self._now
        positions = [self._catalog.position[name] for name in names]
        due = self._catalog.schedule.due(now, positions).tolist()

        for name, at, row, by_now in zip(names, positions, rows, due, strict=True):
            projected = _projection(
                self._records[name],
                row["delivered"],
                lately.get(name, 0),
                since,
                now,
                paced=self._policy_paces,
            )
            row["due"] = round(by_now) if self._paced[at] else None
            row["projected"] = projected
            row["at_risk"] = _is_crowded_out(row) or (
                projected is not None and projected < _AT_RISK_BELOW * row["impressions"]
            )
        return rows


def _is_crowded_out(row: Mapping[str, Any]) -> bool:
    """Whether a sponsorship has had clearly less than its share of the pages that it matched."""
    due: float = row.get("share_of_voice", 0) * row.get("matched_pages", 0)
    return bool(row.get("sponsored_pages", 0) < _AT_RISK_BELOW * due - _TURNS_IN_HAND)


def _projection(
    record: ContractRecord, delivered: int, lately: int, since: float, now: float, *, paced: bool
) -> int | None:
    """Delivery at the end of the flight, if the rate since `since` holds until the goal is met."""
    contract = record.contract
    start, end = contract.flight
    if now <= start or end == math.inf or contract.status == "archived" or not contract.impressions:
        return None
    if now >= end or contract.status == "paused":
        return delivered

    elapsed = (now - start) / (end - start)
    on_course = elapsed - _PLANNED_LAG * elapsed * (1 - elapsed)
    if paced and lately and delivered / contract.impressions >= on_course:
        return max(delivered, contract.impressions)  # It is slow only because its plan says so.

    # A contract that was entered a moment ago has no rate to speak of yet.
    observed = now - max(since, start, record.created)
    window = max(observed, min(now - start, _SHORTEST_WINDOW_SECONDS))
    at_this_rate = round(delivered + lately / window * (end - now))
    return max(delivered, min(contract.impressions, at_this_rate))


def ratio(part: int, whole: int) -> float | None:
    """One count over another, or None if that is 0."""
    return part / whole if whole else None


def effective_cpm(revenue: Micros, impressions: int) -> float | None:
    """The revenue for each thousand impressions, or None if there are none."""
    return to_cpm(revenue / impressions) if impressions else None


class ContractStates:
    """The contracts' states, for the MQTT publisher to retain."""

    def __init__(self, ledger: Ledger, adjustments: Adjustments) -> None:
        self._ledger = ledger
        self._adjustments = adjustments
        self._by_click = SoldByClick(ledger)

    def versions(self) -> Floats:
        """A number for each contract of the catalog, which moves when its state does."""
        books = self._ledger.engine.books
        versions = books.delivered.copy()
        for name in self._by_click.records():
            versions[books.catalog.position[name]] += books.totals.get(CLICKS + name, 0)
        for adjustment in self._adjustments.all:
            if (at := books.catalog.position.get(adjustment.contract)) is not None:
                versions[at] += 1
        return versions

    def states(self, contract_ids: Sequence[str]) -> list[dict[str, Any]]:
        """The state of each of these contracts."""
        figures = ContractFigures(self._ledger, self._adjustments.by_contract, contract_ids)
        return list(map(figures.state, contract_ids))
