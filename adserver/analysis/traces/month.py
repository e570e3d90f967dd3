"""Four weeks of a made-up publisher: its traffic, and contracts that it can deliver."""

import csv
import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from typing import BinaryIO, TypeAlias

import numpy as np
from msgspec import Struct
from numpy.random import Generator
from numpy.typing import NDArray

from adserver.core.fields import Floats, Positions

START = datetime(2026, 3, 2, tzinfo=UTC)
DAYS = 28
LABELS = {
    "section": ["news", "sport", "money", "travel", "food", "culture"],
    "device": ["mobile", "desktop", "tablet"],
    "country": ["US", "GB", "DE", "FR"],
}

_HOURS = 24 * DAYS
_FLIGHT_DAYS = 3, 7, 7, 7, 14, 14, 28, 28
_MOST_SOLD = 0.95  # Of the slots with the same day and labels.

Labels: TypeAlias = dict[str, Positions]  # For each key, numbers in its list of LABELS.


class GeneratedContract(Struct):
    """A made-up contract with a flat CPM, whose flight is whole days counted from START."""

    first_day: int
    days: int
    targeting: Labels
    cpm: float
    goal: int = 0

    def wants(self, days: Positions, labels: Labels) -> NDArray[np.bool_]:
        """For each of some slots, whether its day is in the flight and its labels match."""
        wanted: NDArray[np.bool_] = (days >= self.first_day) & (days < self.first_day + self.days)
        for key, accepted in self.targeting.items():
            wanted &= np.isin(labels[key], accepted)
        return wanted


class GeneratedMonth(Struct):
    """A made-up month of traffic in columns, with its contracts.

    One row a slot, `seconds` after START. NaN is no bid.
    """

    seconds: Positions
    bids: Floats
    labels: Labels
    contracts: list[GeneratedContract]

    def configuration(self) -> str:
        """The TOML text of a configuration with these contracts."""
        text = 'currency = "USD"\n'
        for at, contract in enumerate(self.contracts):
            start = START + timedelta(days=contract.first_day)
            end = start + timedelta(days=contract.days)
            targeting = ", ".join(
                f"{key} = {json.dumps([LABELS[key][n] for n in accepted])}"
                for key, accepted in contract.targeting.items()
            )
            text += (
                f'\n[[contracts]]\nid = "c{at}"\nimpressions = {contract.goal}\n'
                f"cpm = {contract.cpm}\n"
                f"start = {start:%Y-%m-%dT%H:%M:%SZ}\nend = {end:%Y-%m-%dT%H:%M:%SZ}\n"
            )
            if targeting:
                text += f"targeting = {{ {targeting} }}\n"
            text += f'creatives = [{{ size = "300x250", html = "<p>c{at}</p>" }}]\n'
        return text

    def write_trace(self, file: BinaryIO, *, compressed: bool) -> None:
        """Write the traffic as CSV, with gzip if `compressed`."""
        times = np.datetime64(START.replace(tzinfo=None), "s") + self.seconds
        columns = [
            np.datetime_as_string(times, timezone="UTC"),
            np.where(np.isnan(self.bids), None, self.bids.astype(object)),  # type: ignore[call-overload]
            *(np.array(LABELS[key], object)[numbers] for key, numbers in self.labels.items()),
        ]
        data = gzip.GzipFile("", "wb", 6, file, mtime=0) if compressed else file
        with io.TextIOWrapper(data, "utf-8", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(["time", "bid", *self.labels])
            writer.writerows(zip(*columns, strict=True))


def month(
    rows: int, contracts: int, seed: int, *, mean_bid: float = 2.0, sold: float = 0.7
) -> GeneratedMonth:
    """Generate a month of `rows` slots, with daily and weekly rhythms and breaking news.

    Contracts pay flat CPMs of about three times the mean bid. Their goals come to at most `sold` of
    all slots.
    """
    random = np.random.default_rng(seed)
    usual, breaking = _traffic(random)
    volume = usual + breaking
    hours = np.sort(random.choice(_HOURS, rows, p=volume / volume.sum()))
    seconds = np.sort(3600 * hours + random.integers(0, 3600, rows))

    labels = {
        key: random.choice(len(names), rows, p=random.dirichlet(np.full(len(names), 3.0)))
        for key, names in LABELS.items()
    }
    came_for_news = random.random(rows) < (breaking / volume)[hours]
    labels["section"][came_for_news] = LABELS["section"].index("news")
    bids = _bids(random, hours, labels, mean_bid)

    signed = [_contract(random, mean_bid) for _ in range(contracts)]
    _set_goals(random, signed, seconds, labels, sold)
    return GeneratedMonth(seconds, bids, labels, signed)


def _wander(random: Generator, spread: float, hours: float) -> Floats:
    """A factor for each hour, which forgets its past in about this many hours."""
    fading = np.exp(-np.arange(int(5 * hours)) / hours)
    shocks = random.normal(0, spread / np.linalg.norm(fading), _HOURS + len(fading) - 1)
    factors: Floats = np.exp(np.convolve(shocks, fading, "valid"))
    return factors


def _traffic(random: Generator) -> tuple[Floats, Floats]:
    """Each hour's usual volume, and what breaking news adds to it."""
    hours = np.arange(_HOURS)
    angle = 2 * np.pi * (hours - random.uniform(12, 18)) / 24
    usual = np.exp(random.uniform(0.5, 1.1) * (np.cos(angle) - 0.3 * np.cos(2 * angle)))
    weekend = random.uniform(0.55, 1.15)
    weekdays = random.lognormal(0, 0.08, 7) * [1, 1, 1, 1, 1, weekend, weekend]
    usual *= weekdays[hours // 24 % 7] * _wander(random, 0.12, 30) * _wander(random, 0.1, 2)

    breaking = np.zeros(_HOURS)
    for first in random.integers(0, _HOURS, 2):
        fading = np.exp(-np.arange(_HOURS - first) / random.uniform(4, 12))
        breaking[first:] += random.uniform(2, 5) * fading
    return usual, usual * breaking


def _bids(random: Generator, hours: Positions, labels: Labels, mean: float) -> Floats:
    bids = random.gamma(random.uniform(0.8, 2.5), 1, len(hours))
    bids *= (_wander(random, 0.12, 24) * _wander(random, 0.15, 2))[hours]
    for key, numbers in labels.items():
        bids *= random.lognormal(0, 0.3, len(LABELS[key]))[numbers]
    bids *= mean / bids.mean()
    bids[random.random(len(bids)) < random.uniform(0.05, 0.3)] = np.nan
    return bids.round(4)


def _contract(random: Generator, mean_bid: float) -> GeneratedContract:
    days = int(random.choice(_FLIGHT_DAYS))
    targeting = {
        key: np.sort(random.choice(len(names), random.integers(1, len(names) // 2 + 1), False))
        for key, names in LABELS.items()
        if random.random() < 0.5
    }
    cpm = float(f"{3 * mean_bid * random.lognormal(0, 0.3):.3g}")
    first_day = int(random.integers(0, DAYS - days + 1))
    return GeneratedContract(first_day, days, targeting, cpm)


def _set_goals(
    random: Generator,
    contracts: list[GeneratedContract],
    seconds: Positions,
    labels: Labels,
    sold: float,
) -> None:
    """Give each contract a share of every slot that it wants, and sell no slot whole."""
    days_and_labels = np.array([seconds // 86_400, *labels.values()])
    (days, *numbers), slots = np.unique(days_and_labels, axis=1, return_counts=True)
    audiences = dict(zip(labels, numbers, strict=True))

    shares = np.array([each.wants(days, audiences) * random.uniform(0.1, 1) for each in contracts])
    # Narrow audiences are bought more deeply than broad ones.
    shares /= np.maximum(1, shares @ slots)[:, None] ** 0.3
    shares *= sold * len(seconds) / max(1, (shares @ slots).sum())
    shares /= np.maximum(1, shares.sum(axis=0) / _MOST_SOLD)

    for contract, goal in zip(contracts, shares @ slots, strict=True):
        contract.goal = max(1, int(goal))
