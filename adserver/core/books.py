"""Everything booked so far: an account for each contract, and running totals."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from adserver.core.account import Account
from adserver.core.catalog import Catalog
from adserver.core.changes import (
    CREDITED,
    DELIVERED,
    EXCHANGE_IMPRESSIONS,
    EXCHANGE_REVENUE,
    Changes,
)
from adserver.core.money import Micros, to_micros
from adserver.core.schedule import LEAD
from adserver.core.tranches import Tranches
from adserver.core.value_tree import Runs, ValueTree


class Books:
    """The arrays mirror the accounts in catalog order, so that policies can score in bulk.

    `weights`, `betas` and `held` (c·n·β) are the proof's: for a paced contract they come from its
    tranches. `limits` is the part of each goal that has opened. Each method that books takes the
    `Changes` to mirror itself in, for the store.
    """

    def __init__(
        self,
        catalog: Catalog,
        bookings: Mapping[str, Runs] | None = None,
        totals: Mapping[str, int] | None = None,
        *,
        paces_by_default: bool = False,
    ) -> None:
        self.totals: defaultdict[str, int] = defaultdict(int, totals or {})
        self.version = 0  # Rises whenever a score may have changed.
        self.paces_by_default = paces_by_default
        self.accounts: dict[str, Account] = {}
        self._tranche_accounts: defaultdict[str, dict[str, Account]] = defaultdict(dict)
        self._tranches: dict[int, Tranches] = {}
        self._terms: dict[str, tuple[object, Tranches | None]] = {}
        for name, runs in (bookings or {}).items():
            at = catalog.position.get(name)
            capacity = 1 if at is None else catalog.contracts[at].capacity
            self._shelf(name)[name] = Account(ValueTree(capacity, runs))
        self.use(catalog)

    def use(self, catalog: Catalog) -> None:
        """Switch to new terms, keeping all delivery."""
        self.catalog = catalog
        self.version += 1
        self._tranches = {}
        listed = []
        for at, contract in enumerate(catalog.contracts):
            account = self._account(contract.id, contract.capacity)
            account.set_terms(contract.capacity, to_micros(contract.shortfall_cpm))
            listed.append(account)
            if contract.is_paced(by_default=self.paces_by_default):
                if tranches := self._cut(at, account):
                    self._tranches[at] = tranches
            else:
                self._terms.pop(contract.id, None)
        self.paced = np.zeros(len(listed), np.bool_)
        self.paced[list(self._tranches)] = True
        self.weights = np.array([account.weight for account in listed], np.float64)
        self.betas = np.array([account.beta for account in listed], np.float64)
        self.displaced = np.array([account.displaced for account in listed], np.float64)
        self.delivered = np.array([account.delivered for account in listed], np.float64)
        self.limits = catalog.capacities.copy()
        self.held = self.weights * self.limits * self.betas
        self._contract_objective = sum(account.objective for account in listed)
        self.untranched = 0  # What paced contracts earn beyond their tranches' sum.
        for at, tranches in self._tranches.items():
            self.untranched += listed[at].objective - tranches.objective
            self.weights[at], self.held[at] = tranches.weight, tranches.held
        self._opened = np.zeros(len(listed), np.intp)
        self._steady = (math.inf, math.inf) if self._tranches else (-math.inf, math.inf)
        self.capped = 0  # The contracts at their hard cap.
        for at, contract in enumerate(catalog.contracts):
            if contract.hard_cap and listed[at].delivered >= contract.impressions:
                self.capped |= 1 << at

    def advance(self, now: float | None) -> None:
        """Open the tranches that are open at this time. With no time, that is all of them."""
        if now is not None:
            self.catalog.schedule.begin(now)
        time = np.finfo(float).max if now is None else now
        if self._steady[0] <= time < self._steady[1]:
            return
        openings = self.catalog.schedule.openings[self.paced]
        past = openings <= time
        self._steady = openings[past].max(initial=-np.inf), openings[~past].min(initial=np.inf)
        opened = np.zeros_like(self._opened)
        opened[self.paced] = LEAD + past.sum(axis=1)
        for at in np.flatnonzero(opened != self._opened).tolist():
            self._tranches[at].open = opened.item(at)
            self._show(at, self._tranches[at])
        self._opened = opened
        self.version += 1

    @property
    def objective(self) -> Micros:
        """Revenue plus the shortfall cost that delivery has avoided."""
        return self._contract_objective + self.totals[EXCHANGE_REVENUE]

    def score(self, at: int, value: float) -> float:
        """c_a·(w − β_a), for a value that includes the shortfall cost."""
        return float(self.weights.item(at) * (value - self.betas.item(at)))

    def count(self, name: str, amount: int, changes: Changes | None) -> None:
        self.totals[name] += amount
        if changes is not None:
            totals = changes.totals
            totals[name] = totals.get(name, 0) + amount

    def sell(self, price: Micros, changes: Changes | None) -> None:
        self.count(EXCHANGE_IMPRESSIONS, 1, changes)
        self.count(EXCHANGE_REVENUE, price, changes)

    def deliver(self, contract_id: str, value: Micros, changes: Changes | None) -> Micros:
        """Book one impression to a contract, and return the revenue that it adds."""
        names = [contract_id]
        if tranches := self._tranches.get(self.catalog.position.get(contract_id, -1)):
            number = tranches.place(value + self.accounts[contract_id].shortfall)
            names.append(f"{tranches.prefix}{number}")
            self._book_tranche(names[1], value, 1)
        gain = self._book(contract_id, value, 1)
        if changes is not None:
            for name in names:
                counts = changes.bookings.setdefault(name, {})
                counts[value] = counts.get(value, 0) + 1
            self.count(DELIVERED + contract_id, 1, changes)
            self.count(CREDITED + contract_id, gain, changes)
        return gain

    def apply(self, changes: Changes, sign: int = 1) -> None:
        """Follow another node's changes, or with `sign=-1` take back changes of our own."""
        for name, counts in changes.bookings.items():
            book = self._book_tranche if "/" in name else self._book
            for value, count in counts.items():
                book(name, value, sign * count)
        for name, amount in changes.totals.items():
            self.totals[name] += sign * amount

    def _shelf(self, name: str) -> dict[str, Account]:
        """A tranche's account is named `contract/amendment/number`. No id holds a slash."""
        return self._tranche_accounts[name.rpartition("/")[0]] if "/" in name else self.accounts

    def _account(self, name: str, capacity: int) -> Account:
        shelf = self._shelf(name)
        if name not in shelf:
            shelf[name] = Account(ValueTree(capacity))
        return shelf[name]

    def _cut(self, at: int, whole: Account) -> Tranches | None:
        """The contract's tranches, unless all of its goal was delivered without them."""
        contract_id, schedule = self.catalog.contracts[at].id, self.catalog.schedule
        terms = schedule.amendments[at], whole.capacity, whole.shortfall
        if (known := self._terms.get(contract_id)) and known[0] == terms:
            return known[1]
        prefix = f"{contract_id}/{terms[0].number}"
        accounts = self._tranche_accounts.get(prefix, {})
        taken = whole.delivered - sum(account.delivered for account in accounts.values())
        tranches = None
        if max(taken, terms[0].delivered) < whole.capacity:
            tranches = Tranches(prefix + "/", schedule.limits(at), taken)
            for name, account in accounts.items():
                self._note(tranches, name, account, whole.shortfall)
        self._terms[contract_id] = terms, tranches
        return tranches

    @staticmethod
    def _note(tranches: Tranches, name: str, account: Account, shortfall: Micros) -> None:
        number = int(name.removeprefix(tranches.prefix))
        account.set_terms(tranches.capacities[number] or 1, shortfall)
        tranches.note(number, account)

    def _book_tranche(self, name: str, value: Micros, count: int) -> None:
        account, contract_id = self._account(name, 1), name.partition("/")[0]
        account.book(value, count)
        at = self.catalog.position.get(contract_id, -1)
        if (tranches := self._tranches.get(at)) and name.startswith(tranches.prefix):
            self.untranched += tranches.objective
            self._note(tranches, name, account, self.accounts[contract_id].shortfall)
            self.untranched -= tranches.objective
            self.held[at] = tranches.held
            self._show(at, tranches)
            self.version += 1

    def _show(self, at: int, tranches: Tranches) -> None:
        account, beta = self.accounts[self.catalog.contracts[at].id], tranches.beta
        if account.delivered >= tranches.limit:
            # Two nodes may fill one place and leave another empty. That must not pass the limit.
            beta = max(beta, account.only_value)
        self.betas[at], self.limits[at] = beta, tranches.limit
        self._keep_cap(at, account)

    def _keep_cap(self, at: int, account: Account) -> None:
        """Under a hard cap nothing is displaced, so it stands at the part that has opened."""
        if self.catalog.contracts[at].hard_cap:
            full = account.delivered >= self.limits[at]
            self.capped = self.capped | 1 << at if full else self.capped & ~(1 << at)

    def _book(self, contract_id: str, value: Micros, count: int) -> Micros:
        at = self.catalog.position.get(contract_id)
        if at is None:  # Another node knew of this contract first.
            self._account(contract_id, 1).book(value, count)
            return 0
        account = self.accounts[contract_id]
        revenue, objective = account.revenue, account.objective
        account.book(value, count)
        self.version += 1
        self._contract_objective += account.objective - objective
        self.displaced[at] = account.displaced
        self.delivered[at] = account.delivered
        if tranches := self._tranches.get(at):
            self.untranched += account.objective - objective
            self._show(at, tranches)
        else:
            self.betas[at] = account.beta
            self.held[at] = account.weight * account.capacity * account.beta
            self._keep_cap(at, account)
        return account.revenue - revenue
