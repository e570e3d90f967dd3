"""The mock's auction: who wins a slot, and at what price.

Only the first-price rule has the paper's property P: the floor decides whether a slot sells, never
at what price.
"""

from collections.abc import Mapping, Sequence
from random import Random

from exchange_mock.messages import Imp
from exchange_mock.settings import Bidder, Rule

_FIXED_PRICE = 3


def draw_values(bidders: Sequence[Bidder], random: Random) -> dict[str, float]:
    """What the slot is worth to each bidder that takes part. The floor plays no part in it."""
    return {
        bidder.name: round(bidder.median_cpm * random.lognormvariate(0, bidder.sigma), 6)
        for bidder in bidders
        if random.random() < bidder.participation
    }


def clear(rule: Rule, values: Mapping[str, float], floor: float) -> tuple[str, float] | None:
    """The winner and the price, or None if nobody meets the floor."""
    ranked = sorted(values, key=values.__getitem__, reverse=True)
    if not ranked or values[ranked[0]] < floor:
        return None

    price = values[ranked[0]]
    if rule == "second-price":
        price = values[ranked[1]] if len(ranked) > 1 else 0
    elif rule == "shading":
        price = round(floor + (price - floor) / 4, 6)
    return ranked[0], max(price, floor)


def sell(rule: Rule, values: Mapping[str, float], imp: Imp) -> tuple[str, float, str | None] | None:
    """The winner, the price and the deal of whichever way to sell pays most. Deals win ties."""
    if not imp.pmp:
        sale = clear(rule, values, imp.bidfloor)
        return (*sale, None) if sale else None

    sales: list[tuple[str, float, str | None]] = []
    for deal in imp.pmp.deals:
        seats = {seat: v for seat, v in values.items() if not deal.wseat or seat in deal.wseat}
        if sale := clear(rule, seats, deal.bidfloor):
            winner, price = sale
            if deal.at == _FIXED_PRICE:
                price = deal.bidfloor
            sales.append((winner, price, deal.id))

    if not imp.pmp.private_auction and (sale := clear(rule, values, imp.bidfloor)):
        sales.append((*sale, None))
    return max(sales, key=lambda sale: sale[1], default=None)
