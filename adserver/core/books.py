"""The books: an account for each contract, and the running totals of all that was booked."""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import eq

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
from adserver.core.fields import Floats
from adserver.core.money import Micros, to_micros
from adserver.core.schedule import LEAD
from adserver.core.tranches import Tranches
from adserver.core.value_tree import Runs, ValueTree

_ARRAYS = (
    "paced",
    "weights",
    "betas",
    "displaced",
    "delivered",
    "limits",
    "held",
    "thresholds",
    "_opened_at",
    "_next_opening",
)
_NO_CONTRACTS = Catalog(())
_END_OF_TIME = sys.float_info.max


class Books:
    """All that has been booked, held in memory beside the current catalog.

    These arrays mirror the accounts in catalog order, so that policies can score in bulk:

    - `weights`, `betas` and `held`: c, β and c·n·β. A paced contract's come from its tranches.
    - `delivered` and `displaced`: as in `Account`.
    - `paced`: whether the contract has tranches.
    - `limits`: the part of each goal that has opened.
    - `thresholds`: what an impression has to be worth to pass a limit that is reached.

    Each method that books also adds what it did to the `Changes` that it is given, for the store.
    """

    catalog: Catalog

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
        self._tranches_by_terms: dict[str, tuple[object, Tranches | None]] = {}
        for name, runs in (bookings or {}).items():
            at = catalog.position.get(name)
            capacity = 1 if at is None else catalog.contracts[at].capacity
            self._accounts_for(name)[name] = Account(ValueTree(capacity, runs))

        self._all_held = 0.0
        self._all_held_version = -1
        self._clear()
        self.use(catalog)

    def use(self, catalog: Catalog) -> None:
        """Switch to a new catalog, keeping all delivery.

        Only the contracts that have changed are worked out again, unless their order has.
        """
        before = self.catalog
        same_order = all(map(eq, before.position, catalog.position))
        if (
            not same_order
            or len(before.position) > len(catalog.position)
            or self._built_with_pacing != self.paces_by_default
        ):
            self._clear()
            before = self.catalog
        self.catalog = catalog
        self.version += 1

        known = len(before.contracts)
        added = len(catalog.contracts) - known
        for name in _ARRAYS:
            old = getattr(self, name)
            setattr(self, name, np.append(old, np.zeros(added, old.dtype)))

        old_amendments = before.schedule.amendments
        amendments = catalog.schedule.amendments
        for at, contract in enumerate(catalog.contracts):
            if at >= known:
                self._add(at)
            elif contract is not before.contracts[at] or amendments[at] != old_amendments[at]:
                self._remove(at)
                self._add(at)

        # With tranches, an empty span makes the next `advance` look at them.
        self._no_opening_between = (math.inf, math.inf) if self._tranches else (-math.inf, math.inf)

    def advance(self, now: float | None) -> None:
        """Open each paced contract's tranches as far as this time allows; with no time, all."""
        if now is not None:
            self.catalog.schedule.begin(now)
        time = _END_OF_TIME if now is None else now
        if self._no_opening_between[0] <= time < self._no_opening_between[1]:
            return

        moved = np.flatnonzero((time < self._opened_at) | (time >= self._next_opening))
        openings = self.catalog.schedule.openings[moved]
        past = openings <= time
        self._opened_at[moved] = openings.max(axis=1, where=past, initial=-np.inf)
        self._next_opening[moved] = openings.min(axis=1, where=~past, initial=np.inf)
        self._no_opening_between = self._opened_at.max().item(), self._next_opening.min().item()

        open_counts = LEAD + past.sum(axis=1)
        for at, count in zip(moved.tolist(), open_counts.tolist(), strict=True):
            self._tranches[at].open_up_to(count)
            self._mirror_tranches(at, self._tranches[at])
        self.version += 1

    @property
    def all_held(self) -> float:
        """The contracts' part of the upper bound in `proof`: Σ c·n·β."""
        if self._all_held_version != self.version:
            self._all_held = float(self.held.sum())
            self._all_held_version = self.version
        return self._all_held

    @property
    def objective(self) -> Micros:
        """Revenue plus the shortfall cost that delivery has avoided."""
        return self._contract_objective + self.totals[EXCHANGE_REVENUE]

    def delivered_to(self, name: str) -> int:
        """How many impressions are booked to the contract or the tranche of this name."""
        return self._accounts_for(name)[name].delivered

    def is_ahead(self, at: int) -> bool:
        """Whether a contract has all that its pacing allows by now, and less than its goal."""
        return bool(self.limits[at] <= self.delivered[at] < self.catalog.capacities[at])

    def score(self, at: int, value: float) -> float:
        """One contract's score c_a·(w − β_a), for a value that includes the shortfall cost."""
        return float(self.weights.item(at) * (value - self.betas.item(at)))

    def count(self, name: str, amount: int, changes: Changes | None) -> None:
        """Add an amount to the running total of this name."""
        self.totals[name] += amount
        if changes is not None:
            totals = changes.totals
            totals[name] = totals.get(name, 0) + amount

    def sell(self, price: Micros, changes: Changes | None) -> None:
        """Book one impression that an exchange bought at this price."""
        self.count(EXCHANGE_IMPRESSIONS, 1, changes)
        self.count(EXCHANGE_REVENUE, price, changes)

    def deliver(self, contract_id: str, value: Micros, changes: Changes | None) -> Micros:
        """Book one impression to a contract, and return the revenue that it adds."""
        names = [contract_id]
        at = self.catalog.position.get(contract_id, -1)
        if tranches := self._tranches.get(at):
            number = tranches.place(value + self._accounts_by_position[at].shortfall)
            names.append(f"{tranches.prefix}{number}")
            account = tranches.accounts.get(number) or self._account(names[1], 1)
            account.book(value)
            self._follow_tranche(at, number, account)

        gain = self._book(contract_id, value, 1)
        if changes is not None:
            for name in names:
                counts = changes.bookings.setdefault(name, {})
                counts[value] = counts.get(value, 0) + 1
            self.count(DELIVERED + contract_id, 1, changes)
            self.count(CREDITED + contract_id, gain, changes)
        return gain

    def apply(self, changes: Changes, sign: int = 1) -> None:
        """Book another node's changes, or with `sign=-1` take back changes of our own."""
        for name, counts in changes.bookings.items():
            book = self._book_tranche if "/" in name else self._book
            for value, count in counts.items():
                book(name, value, sign * count)
        for name, amount in changes.totals.items():
            self.totals[name] += sign * amount

    def realign(self, changes: Iterable[Changes]) -> None:
        """Make a contract's tranches anew if `apply` has changed its delivery outside of them.

        A sale made under earlier terms then takes up room in the tranches, as if it had come before
        the amendment.
        """
        for name in {name for each in changes for name in each.bookings}:
            at = self.catalog.position.get(name, -1)
            tranches = self._tranches.get(at)
            if not tranches:
                continue
            account = self._accounts_by_position[at]
            if tranches.taken != self._delivered_outside(tranches.prefix[:-1], account):
                self._remove(at)
                del self._tranches_by_terms[name]
                self._add(at)
                self._no_opening_between = (math.inf, math.inf)
                self.version += 1

    def _delivered_outside(self, prefix: str, whole: Account) -> int:
        """How many of a contract's impressions are in none of these tranches."""
        accounts = self._tranche_accounts.get(prefix, {}).values()
        return whole.delivered - sum([account.delivered for account in accounts])

    def _clear(self) -> None:
        """Empty the catalog and all that mirrors it. The accounts and totals stay."""
        self.catalog = _NO_CONTRACTS
        self._built_with_pacing: bool = self.paces_by_default

        self.paced = np.zeros(0, np.bool_)
        self.held: Floats = np.zeros(0)
        self.weights = self.betas = self.displaced = self.delivered = np.zeros(0)
        self.limits = self.thresholds = np.zeros(0)
        self._opened_at = self._next_opening = np.zeros(0)

        self._tranches: dict[int, Tranches] = {}
        self._accounts_by_position: list[Account] = []
        self._contract_objective = 0
        self.untranched = 0  # What paced contracts earn beyond their tranches' sum.
        self.capped = 0  # The contracts at their hard cap.

    def _remove(self, at: int) -> None:
        """Take one contract out of the sums over all contracts."""
        objective = self._accounts_by_position[at].objective
        self._contract_objective -= objective
        if tranches := self._tranches.pop(at, None):
            self.untranched -= objective - tranches.objective
        self.capped &= ~(1 << at)

    def _add(self, at: int) -> None:
        """Put one contract's terms into its account, the arrays and the sums."""
        contract = self.catalog.contracts[at]
        account = self._account(contract.id, contract.capacity)
        account.set_terms(contract.capacity, to_micros(contract.shortfall_cpm))
        self._accounts_by_position[at : at + 1] = [account]
        self._contract_objective += account.objective

        self.displaced[at] = account.displaced
        self.delivered[at] = account.delivered
        self.weights[at] = account.weight
        self.limits[at] = contract.impressions
        self._mirror_account(at, account)
        self.held[at] = account.weight * contract.impressions * account.beta

        if not contract.is_paced(by_default=self.paces_by_default):
            self._tranches_by_terms.pop(contract.id, None)
        elif tranches := self._tranches_for(at, account):
            self._tranches[at] = tranches
            self.untranched += account.objective - tranches.objective
            self.weights[at] = tranches.weight
            self.held[at] = tranches.held
        self.paced[at] = at in self._tranches

        # A paced one is due to be looked at by `advance`, and any other never.
        self._opened_at[at] = math.inf if at in self._tranches else -math.inf
        self._next_opening[at] = math.inf

    def _accounts_for(self, name: str) -> dict[str, Account]:
        """The table that holds the account of this name.

        A tranche's account is named `contract/amendment/number`. No contract's id holds a slash.
        """
        return self._tranche_accounts[name.rpartition("/")[0]] if "/" in name else self.accounts

    def _account(self, name: str, capacity: int) -> Account:
        accounts = self._accounts_for(name)
        if name not in accounts:
            accounts[name] = Account(ValueTree(capacity))
        return accounts[name]

    def _tranches_for(self, at: int, whole: Account) -> Tranches | None:
        """The contract's tranches, unless all of its goal was delivered without them."""
        contract_id = self.catalog.contracts[at].id
        schedule = self.catalog.schedule
        amendment = schedule.amendments[at]
        terms = amendment, whole.capacity, whole.shortfall
        if (known := self._tranches_by_terms.get(contract_id)) and known[0] == terms:
            return known[1]

        prefix = f"{contract_id}/{amendment.number}"
        accounts = self._tranche_accounts.get(prefix, {})
        taken = self._delivered_outside(prefix, whole)
        tranches = None
        if max(taken, amendment.delivered) < whole.capacity:
            tranches = Tranches(prefix + "/", schedule.limits(at), taken)
            for name, account in accounts.items():
                tranches.note(int(name.removeprefix(tranches.prefix)), account, whole.shortfall)
        self._tranches_by_terms[contract_id] = terms, tranches
        return tranches

    def _book_tranche(self, name: str, value: Micros, count: int) -> None:
        account = self._account(name, 1)
        at = self.catalog.position.get(name.partition("/")[0], -1)
        account.book(value, count)
        if (tranches := self._tranches.get(at)) and name.startswith(tranches.prefix):
            self._follow_tranche(at, int(name.removeprefix(tranches.prefix)), account)
            self._mirror_tranches(at, tranches)
            self.version += 1

    def _follow_tranche(self, at: int, number: int, account: Account) -> None:
        tranches = self._tranches[at]
        self.untranched -= tranches.note(number, account, self._accounts_by_position[at].shortfall)
        self.held[at] = tranches.held

    def _mirror_tranches(self, at: int, tranches: Tranches) -> None:
        account = self._accounts_by_position[at]
        beta = tranches.beta
        limit = tranches.limit
        if account.delivered >= limit:
            # Two nodes may fill one place and leave another empty. That must not pass the limit.
            beta = max(beta, account.only_value)
        self.limits[at] = limit
        self._set_beta(at, account, beta, limit)

    def _mirror_account(self, at: int, account: Account) -> None:
        self._set_beta(at, account, account.beta, self.limits.item(at))

    def _set_beta(self, at: int, account: Account, beta: float, limit: float) -> None:
        full = account.delivered >= limit
        self.betas[at] = beta
        self.thresholds[at] = (account.displaced or beta) if full else -math.inf
        # Under a hard cap nothing is displaced, so it stands at the part that has opened.
        if self.catalog.contracts[at].hard_cap:
            if full:
                self.capped |= 1 << at
            else:
                self.capped &= ~(1 << at)

    def _book(self, contract_id: str, value: Micros, count: int) -> Micros:
        """Book to a contract's own account, and return the revenue that this adds."""
        at = self.catalog.position.get(contract_id)
        if at is None:  # Another node knew of this contract first.
            self._account(contract_id, 1).book(value, count)
            return 0

        account = self.accounts[contract_id]
        revenue = account.revenue
        objective = account.objective
        account.book(value, count)
        self.version += 1

        self._contract_objective += account.objective - objective
        self.displaced[at] = account.displaced
        self.delivered[at] = account.delivered
        if tranches := self._tranches.get(at):
            self.untranched += account.objective - objective
            self._mirror_tranches(at, tranches)
        else:
            self.held[at] = account.weight * account.capacity * account.beta
            self._mirror_account(at, account)
        return account.revenue - revenue
