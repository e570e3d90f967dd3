"""Delivery targets: each contract's goal by its end, and roughly its schedule on the way."""

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.core.books import Books
from adserver.core.fields import Floats
from adserver.core.learning.periods import Periods
from adserver.core.schedule import LEAD, STEPS

# The band in which delivery floats, in shares of the goal.
_AIM = 0.01  # Its centre is this far ahead of what is due.
_CEILING = (LEAD - 1) / STEPS  # The pacing limit never comes closer than this to what is due.
_GIVE = 0.02  # Each further lag of this size takes e times the saving in price to be accepted.
_SMALL_GOAL_GIVE = 0.2  # And this many times √goal, since chance moves a small contract more.
_STIFFNESS = 0.12  # In typical bids: how far a price drifts in a flight while `_GIVE` off centre.

# A contract that is outside the band is led back to it over these shares of its flight.
_ARREARS_FROM = 0.04
_ARREARS_OVER = 0.3
_SURPLUS_OVER = 0.1

# A contract aims to be done early by this share of its flight, and the time of a few impressions.
_FINISH_EARLY = 0.006
_SPARE_IMPRESSIONS = 3
_HEDGE = 1.5  # Standard deviations of chance that it allows for.


class DeliveryTargets(Struct):
    """The slots that each contract wants to win, and how far prices can move it from that.

    Arrays have a row a period and a column a contract, and count slots to win.

    By the end of a period a contract wants `cumulative`. It takes more where the period is cheaper
    than the next, never by `room` or more, and fewer where it is dearer. So its price hardly moves
    while delivery is near the target, and ever faster further out. At a flight's end `give` is 0.
    """

    planned: NDArray[np.bool_]  # Whether that price is to be set.
    cumulative: Floats
    give: Floats
    room: Floats
    stiffness: Floats

    def at(self, prices: Floats) -> tuple[Floats, Floats]:
        """The slots wanted in each period at these prices, and how readily they move on."""
        cheaper = np.zeros_like(prices)
        cheaper[:-1] = (prices[:-1] - prices[1:]) / self.stiffness[:-1]
        crowding = np.hypot(1, cheaper * self.give / self.room)
        ahead = cheaper > 0
        shift = self.give * np.where(ahead, cheaper / crowding, np.arcsinh(cheaper))
        wanted = self.cumulative + shift
        wanted[1:] -= wanted[:-1].copy()

        # The true slope ahead has a cube. A square keeps Newton's steps from leaping the ceiling.
        resistance = self.stiffness * np.where(ahead, crowding**2, np.hypot(1, cheaper))
        return wanted, self.give / resistance


def delivery_targets(
    books: Books,
    periods: Periods,
    planned: NDArray[np.bool_],
    done: Floats,
    delivery_rates: Floats,
    typical_bid: float,
) -> DeliveryTargets:
    """The targets of the `planned` contracts, from their schedules and the impressions `done`.

    A contract books only `delivery_rates` of its wins, so its targets are scaled to make up for
    that.
    """
    schedule = books.catalog.schedule
    goals = np.maximum(1, books.catalog.capacities)
    due = np.array([schedule.due(time) for time in periods.edges.tolist()]) / goals
    progress = due - due[0]
    left = 1 - due[0]
    have = done / goals

    def fading(over: Floats | float) -> Floats:
        shares: Floats = np.maximum(0, 1 - progress / np.maximum(over, 1e-9))
        return shares

    arrears = np.maximum(0, due[0] + _AIM - _ARREARS_FROM - have)
    surplus = np.maximum(0, have - due[0] - _CEILING)
    path = due + _AIM - arrears * fading(np.minimum(left, _ARREARS_OVER))
    room = due + _CEILING + surplus * fading(_SURPLUS_OVER) - path

    # Ending short costs far more than ending early. So ask for a little more than is needed, and
    # for that a little before the end. Both margins shrink with each new plan.
    need = np.maximum(0, goals - done)
    early = np.minimum(_FINISH_EARLY + _SPARE_IMPRESSIONS / goals, _CEILING)
    haste = np.where(left > 0, left / (np.maximum(left - early, left / 3) + 1e-12), 1)
    need = need * haste + _HEDGE * np.sqrt(need)

    # A contract that can run in only part of a period has to win more of that part.
    open_share = periods.open_slots.sum(axis=0) / (periods.slots @ periods.present + 1e-9)
    wins_each = 1 / (delivery_rates * np.maximum(open_share, 1e-3))

    in_flight = periods.begun & periods.unfinished & planned
    goes_on = np.zeros_like(in_flight)
    goes_on[:-1] = in_flight[:-1] & in_flight[1:]
    cumulative = np.where(goes_on, path[1:] * goals - done, need * (periods.begun & planned))

    give = np.hypot(_GIVE * goals, _SMALL_GOAL_GIVE * np.sqrt(goals))
    spans = np.diff(due, axis=0)
    spans[:-1] += spans[1:].copy()
    # Without a schedule there is no band, and one price holds for the whole flight.
    unbound = np.where(books.paced, 1, 1e4)
    return DeliveryTargets(
        planned=in_flight,
        cumulative=cumulative * wins_each,
        give=give * unbound * wins_each * goes_on,
        room=room[1:] * goals * unbound * wins_each,
        stiffness=_STIFFNESS * typical_bid * (spans / 2 + np.where(books.paced, 1e-3, 1)),
    )
