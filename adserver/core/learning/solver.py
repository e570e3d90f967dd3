"""The search for prices at which each contract wins its targets: Newton's method on the dual."""

from collections.abc import Callable, Generator

import numpy as np
from numpy.typing import NDArray

from adserver.core.fields import Floats
from adserver.core.learning.market import ExpectedWins, Market
from adserver.core.learning.targets import DeliveryTargets

_MOST_TRIALS = 20
_MOST_INNER_STEPS = 12
_MANY_PRICES = 5000  # Beyond this, it pauses within a trial too.
_TOLERANCE = 0.03  # As a share of what a contract wins in the plan.


class Trial:
    """One set of prices, and by how much each contract would win more than it wants at them."""

    def __init__(self, market: Market, targets: DeliveryTargets, prices: Floats) -> None:
        self.prices = prices
        self.outcome = ExpectedWins(market, prices)
        wanted, self.links = targets.at(prices)
        self.excess = self.outcome.wins - wanted


def solve(
    market: Market, targets: DeliveryTargets, prices: Floats, lowest: Floats, highest: Floats
) -> Generator[None, None, Trial]:
    """Improve on `prices` between `lowest` and `highest`, and return the best trial.

    It is a generator that pauses between trials.
    """
    # Far from any bid or rival, wins have no slope to go by. So each contract moves only within
    # a reach, which doubles while it is used up and shrinks when the price turns back.
    reach = np.full(prices.shape[1], 8 * market.blur)
    last_move = np.zeros_like(reach)
    best = Trial(market, targets, prices)
    trials = 0
    while True:
        movable = np.where(best.excess > 0, best.prices < highest, best.prices > lowest)
        free = targets.planned & movable
        excess = best.excess * free
        wins = (best.outcome.wins + 1e-3) * free
        errors = np.abs(excess.cumsum(axis=0)).max(axis=0)
        total = wins.sum(axis=0)
        settled = bool((errors <= _TOLERANCE * total + 0.5).all())
        if (settled and trials) or trials >= _MOST_TRIALS:
            return best

        damping = (np.abs(excess.sum(axis=0)) * wins / (total + 1e-9) + 1e-3) / reach
        step = yield from _newton_step(best.outcome, best.links, damping, free, excess)
        longest = np.abs(step).max(axis=0)
        step *= np.minimum(1, 2 * reach / (longest + 1e-9))

        growth = 2
        while True:
            yield
            prices = np.where(free, np.clip(best.prices + step, lowest, highest), best.prices)
            trial = Trial(market, targets, prices)
            trials += 1
            moves = prices - best.prices

            # The dual is convex and `excess` is its downward slope, so this detects an overshoot.
            before = np.vdot(best.excess, moves)
            after = np.vdot(trial.excess, moves)
            if settled and before <= 0:
                return best
            if (before > 0 and after >= -before / 2) or trials >= _MOST_TRIALS + 3:
                break
            step *= np.clip(before / (before - after), 0.15, 0.7) if before > 0 else 0.25
            growth = 1

        best = trial
        move = moves.sum(axis=0)
        reach *= np.where(move * last_move < 0, 0.5, np.where(longest > reach / 2, growth, 1))
        last_move = move


def _newton_step(
    outcome: ExpectedWins, links: Floats, damping: Floats, free: NDArray[np.bool_], excess: Floats
) -> Generator[None, None, Floats]:
    """The change of prices that would remove `excess` if wins were linear in them.

    It is found by conjugate gradients, with each contract's response on its own as the
    preconditioner.
    """
    own = damping + links
    own[1:] += links[:-1]
    links = links[:-1] * free[:-1] * free[1:]
    alone = _tridiagonal_solver(own + outcome.own_slopes(), links)

    step = np.zeros_like(excess)
    residual = excess.copy()
    direction = alone(residual) * free
    size = np.vdot(residual, direction)
    first_size = size
    for _ in range(_MOST_INNER_STEPS):
        if size <= 0.003 * first_size:
            break
        if excess.size > _MANY_PRICES:
            yield

        response = outcome.fall(direction) + own * direction
        response[:-1] -= links * direction[1:]
        response[1:] -= links * direction[:-1]
        response *= free
        curvature = np.vdot(direction, response)
        if curvature <= 0:
            break

        step += size / curvature * direction
        residual -= size / curvature * response
        guess = alone(residual) * free
        last_size = size
        size = np.vdot(residual, guess)
        direction = guess + size / last_size * direction
    return step


def _tridiagonal_solver(diagonal: Floats, links: Floats) -> Callable[[Floats], Floats]:
    """A function that solves, by column, the system with this diagonal and −`links` beside it."""
    pivots = diagonal.copy()
    ratios = np.ones_like(diagonal)
    for row, link in enumerate(links):
        ratios[row + 1] = link / pivots[row]
        # A pivot is at least a sliver of its diagonal, whatever rounding does to stiff links.
        pivots[row + 1] -= ratios[row + 1] * link * (1 - 1e-12)

    # Both sweeps of elimination are running sums, once scaled by this.
    scale = np.maximum(ratios, 1e-7).cumprod(axis=0)
    middle = scale**2 / pivots

    def solved(right: Floats) -> Floats:
        forward = (right / scale).cumsum(axis=0) * middle
        solution: Floats = forward[::-1].cumsum(axis=0)[::-1] / scale
        return solution

    return solved
