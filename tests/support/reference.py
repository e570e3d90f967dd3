"""The paper, computed the slow and obvious way. Imports nothing from adserver.

A slot is (values by contract, bid or None), a page is a list of slots, and all prices are CPMs.
"""

import itertools
from decimal import Decimal, localcontext

import numpy as np
from scipy.optimize import linear_sum_assignment

EXCHANGE = "exchange"


def weight(n):
    with localcontext(prec=50):
        return float(1 - 1 / (1 + Decimal(1) / n) ** n)


def beta(values, n):
    """Equation (1)."""
    with localcontext(prec=50):
        q = 1 + Decimal(1) / n
        top = sorted(values, reverse=True)[:n]
        return float(sum(Decimal(w) * q**j for j, w in enumerate(top)) / (n * (q**n - 1)))


def revenue(goals, pages, outcomes):
    got = {source: [] for source in (*goals, EXCHANGE, None)}
    for page, sources in zip(pages, outcomes, strict=True):
        for (values, bid), source in zip(page, sources, strict=True):
            got[source].append(bid if source == EXCHANGE else values.get(source, 0))
    return sum(got[EXCHANGE]) + sum(sum(sorted(got[a])[-n:]) for a, n in goals.items())


def valid_assignments(page, rivals):
    choices = [[*([] if bid is None else [EXCHANGE]), None, *values] for values, bid in page]
    for sources in itertools.product(*choices):
        groups = [rivals.get(s, s) for s in sources if s not in (EXCHANGE, None)]
        if len(groups) == len(set(groups)):
            yield sources


def algorithm_4(goals, pages, rivals=None):
    """With every bid known. On pages of one slot this is Algorithm 3."""
    assigned, outcomes = {a: [] for a in goals}, []
    betas, weights = dict.fromkeys(goals, 0.0), {a: weight(n) for a, n in goals.items()}
    for page in pages:
        best, best_worth = None, -1
        for sources in valid_assignments(page, rivals or {}):
            worth = sum(
                bid if s == EXCHANGE else weights[s] * (values[s] - betas[s])
                for (values, bid), s in zip(page, sources, strict=True)
                if s
            )
            if worth > best_worth + 1e-12:
                best, best_worth = sources, worth
        for (values, _), source in zip(page, best, strict=True):
            if source in goals:
                assigned[source].append(values[source])
                betas[source] = beta(assigned[source], goals[source])
        outcomes.append(best)
    return outcomes


def optimum(goals, pages):
    """For pages of one slot: revenue by source, as an assignment to n_a copies of each contract."""
    slots = [slot for (slot,) in pages]
    copies = [a for a, n in goals.items() for _ in range(min(n, len(slots)))]
    gains = np.array([[max(0, v.get(a, 0) - (bid or 0)) for a in copies] for v, bid in slots])
    earned = dict.fromkeys(goals, 0.0) | {EXCHANGE: sum(bid or 0 for _, bid in slots)}
    for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
        if gains[row, column] > 0:
            values, bid = slots[row]
            earned[copies[column]] += values[copies[column]]
            earned[EXCHANGE] -= bid or 0
    return earned


def page_optimum(goals, pages, rivals=None, scale=lambda n: 1):
    """The best valid assignment's total, by trying them all for each state of delivery."""
    best = {(0,) * len(goals): 0.0}
    for page in pages:
        after = {}
        for sources in valid_assignments(page, rivals or {}):
            worth = sum(
                bid if s == EXCHANGE else scale(goals[s]) * values[s]
                for (values, bid), s in zip(page, sources, strict=True)
                if s
            )
            for state, total in best.items():
                new = tuple(used + (a in sources) for a, used in zip(goals, state, strict=True))
                if all(used <= n for used, n in zip(new, goals.values(), strict=True)):
                    after[new] = max(after.get(new, 0), total + worth)
        best = after
    return max(best.values())


def bound(goals, earned):
    """Σ c_a·R_a(OPT)."""
    return earned[EXCHANGE] + sum(weight(n) * earned[a] for a, n in goals.items())


def pacing_limit(goal, elapsed, pacing):
    """Fifty steps, four of which open at the start. Frontloaded is two thirds by half time."""
    due = elapsed
    if pacing == "frontloaded":
        due = elapsed * 4 / 3 if elapsed < 0.5 else 2 / 3 + (elapsed - 0.5) * 2 / 3
    return -(-min(50, 4 + int(50 * due + 1e-9)) * goal // 50)


def paced_optimum(goals, pages, moments, pacing):
    """As `optimum`, where the k-th copy of a contract waits until its limit has passed k."""
    slots = [slot for (slot,) in pages]
    copies = [(a, k) for a, n in goals.items() for k in range(n)]
    limits = [{a: pacing_limit(n, moment, pacing) for a, n in goals.items()} for moment in moments]
    gains = np.array(
        [
            [max(0, v.get(a, 0) - (bid or 0)) * (k < limit[a]) for a, k in copies]
            for (v, bid), limit in zip(slots, limits, strict=True)
        ]
    )
    earned = dict.fromkeys(goals, 0.0) | {EXCHANGE: sum(bid or 0 for _, bid in slots)}
    for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
        if gains[row, column] > 0:
            (values, bid), (a, _) = slots[row], copies[column]
            earned[a] += values[a]
            earned[EXCHANGE] -= bid or 0
    return earned


def paced_bound(goals, earned):
    """With the weight of each contract's smallest step."""
    return earned[EXCHANGE] + sum(weight(max(1, n // 50)) * earned[a] for a, n in goals.items())
