"""Seeded sample traces, each with the contracts that go with it."""

import csv
import gzip
import io
import math
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import BinaryIO

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.analysis.traces.month import START, GeneratedMonth, month
from adserver.core.fields import Floats

END = START + timedelta(days=7)

_WEEK = (END - START).total_seconds()
_SOLD_SHARE = 0.4


class GeneratedTrace(Struct):
    """A made-up week of traffic in columns, with a goal and a column of values a contract.

    One row a slot; NaN is no bid, or not eligible. `moments` run from 0 to 1 over the week.
    """

    bids: Floats
    values: Floats
    goals: list[int]
    moments: Floats
    pages: NDArray[np.int64] | None = None

    def configuration(self) -> str:
        """The TOML text of a configuration with a contract for each goal."""
        return 'currency = "USD"\n' + "".join(
            f'\n[[contracts]]\nid = "c{at}"\nimpressions = {goal}\ncpm = 4.0\n'
            f"start = {START:%Y-%m-%dT%H:%M:%SZ}\nend = {END:%Y-%m-%dT%H:%M:%SZ}\n"
            f'creatives = [{{ size = "300x250", html = "<p>c{at}</p>" }}]\n'
            for at, goal in enumerate(self.goals)
        )

    def write_trace(self, file: BinaryIO, *, compressed: bool) -> None:
        """Write the traffic as CSV, with gzip if `compressed`."""
        data = gzip.GzipFile("", "wb", 6, file, mtime=0) if compressed else file
        with io.TextIOWrapper(data, "utf-8", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            value_titles = [f"value.c{at}" for at in range(len(self.goals))]
            writer.writerow(["time", "page", "bid", *value_titles])
            for row, moment in enumerate(self.moments.tolist()):
                time = START + timedelta(seconds=int(moment * _WEEK))
                prices = self.bids.item(row), *self.values[row].tolist()
                page = row if self.pages is None else self.pages[row]
                cells = ["" if math.isnan(price) else repr(price) for price in prices]
                writer.writerow([f"{time:%Y-%m-%dT%H:%M:%SZ}", page, *cells])


def audience(
    rows: int,
    contracts: int,
    seed: int,
    *,
    drift: bool = False,
    night: bool = False,
    slots: int = 1,
) -> GeneratedTrace:
    """Generate visitors of several types, each wanted by a few contracts at log-normal values.

    With `drift`, the types and the bids change over the week. With `night`, the volume has a daily
    rhythm. Each page has `slots` slots.
    """
    random = np.random.default_rng(seed)
    types = 2 * contracts
    wanted = random.random((types, contracts)) < min(0.3, 3 / contracts)
    wanted[np.arange(types), np.arange(types) % contracts] = True
    medians = np.where(wanted, 3.5 * random.lognormal(0, 0.4, wanted.shape), np.nan)

    type_of = random.choice(types, rows, p=random.dirichlet(np.full(types, 2.0)))
    pages = np.arange(rows) // slots
    moments = pages * slots / rows
    bids = random.lognormal(0.2, 1, rows)
    if drift:
        arrivals = random.random(types)[type_of] + random.normal(0, 0.35, rows)
        type_of = type_of[np.argsort(arrivals)]
        bids *= 1 + 0.25 * np.sin(2 * np.pi * (3 * moments + random.random()))
    if night:
        grid = np.linspace(0, 1, 2017)
        share_by_then = grid - 0.8 * np.sin(14 * np.pi * grid) / (14 * np.pi)
        moments = np.interp(moments, share_by_then, grid)

    values = medians[type_of]
    eligible = ~np.isnan(values)
    values[eligible] *= random.lognormal(0, 0.35, eligible.sum())

    reach = eligible.sum(axis=0) * random.uniform(0.5, 1.5, contracts)
    goals = np.maximum(1, reach / reach.sum() * _SOLD_SHARE * rows).astype(int)
    return GeneratedTrace(
        bids.round(4), values.round(4, out=values), goals.tolist(), moments, pages
    )


def example_1(rows: int, contracts: int, seed: int) -> GeneratedTrace:
    """Generate the paper's Example 1: values that creep up keep `greedy` from ever selling."""
    values = np.arange(1.0, rows + 1)[:, None]
    return GeneratedTrace(np.full(rows, 0.99), values, [1], np.arange(rows) / rows)


def upper_triangular(rows: int, contracts: int, seed: int) -> GeneratedTrace:
    """Generate any online policy's worst case: each round, one more contract stops matching."""
    goal = max(1, rows // contracts)
    rounds = np.arange(goal * contracts) // goal
    values = np.where(np.arange(contracts) < contracts - rounds[:, None], 1.0, np.nan)
    moments = np.arange(len(rounds)) / len(rounds)
    return GeneratedTrace(np.full(len(rounds), np.nan), values, [goal] * contracts, moments)


# The generators by name. Each takes the number of rows, the number of contracts and a seed.
KINDS: dict[str, Callable[[int, int, int], GeneratedTrace | GeneratedMonth]] = {
    "steady": audience,
    "drift": partial(audience, drift=True),
    "day-night": partial(audience, night=True),
    "pages": partial(audience, slots=3),
    "month": month,
    "example-1": example_1,
    "upper-triangular": upper_triangular,
}
