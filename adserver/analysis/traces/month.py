"""Four weeks of a made-up publisher: its traffic, and a book of contracts that it can deliver."""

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
_MOST_CLAIMED = 0.95

Labels: TypeAlias = dict[str, Positions]  # For each key, numbers in its list of LABELS.


class GeneratedContract(Struct):
    first_day: int
    days: int
    targeting: Labels
    cpm: float
    goal: int = 0

    def wants(self, days: Positions, labels: Labels) -> NDArray[np.bool_]:
        wanted: NDArray[np.bool_] = (days >= self.first_day) & (days < self.first_day + self.days)
        for key, accepted in self.targeting.items():
            wanted &= np.isin(labels[key], accepted)
        return wanted


class GeneratedMonth(Struct):
    """One row a slot, `seconds` after START. NaN is no bid."""

    seconds: Positions
    bids: Floats
    labels: Labels
    orders: list[GeneratedContract]

    def configuration(self) -> str:
        text = 'currency = "USD"\n'
        for at, order in enumerate(self.orders):
            start = START + timedelta(days=order.first_day)
            end = start + timedelta(days=order.days)
            targeting = ", ".join(
                f"{key} = {json.dumps([LABELS[key][n] for n in accepted])}"
                for key, accepted in order.targeting.items()
            )
            text += (
                f'\n[[contracts]]\nid = "c{at}"\nimpressions = {order.goal}\ncpm = {order.cpm}\n'
                f"start = {start:%Y-%m-%dT%H:%M:%SZ}\nend = {end:%Y-%m-%dT%H:%M:%SZ}\n"
                + (f"targeting = {{ {targeting} }}\n" if targeting else "")
                + f'creatives = [{{ size = "300x250", html = "<p>c{at}</p>" }}]\n'
            )
        return text

    def write_trace(self, file: BinaryIO, *, compressed: bool) -> None:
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
    """Flat CPMs of about three times the mean bid, with goals of up to `sold` of all slots."""
    random = np.random.default_rng(seed)
    usual, breaking = _traffic(random)
    hours = np.sort(random.choice(_HOURS, rows, p=(usual + breaking) / (usual + breaking).sum()))
    seconds = np.sort(3600 * hours + random.integers(0, 3600, rows))
    labels = {
        key: random.choice(len(names), rows, p=random.dirichlet(np.full(len(names), 3.0)))
        for key, names in LABELS.items()
    }
    labels["section"][random.random(rows) < (breaking / (usual + breaking))[hours]] = 0
    bids = _bids(random, hours, labels, mean_bid)
    orders = [_order(random, mean_bid) for _ in range(contracts)]
    _set_goals(random, orders, seconds, labels, sold)
    return GeneratedMonth(seconds, bids, labels, orders)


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


def _order(random: Generator, mean_bid: float) -> GeneratedContract:
    days = int(random.choice(_FLIGHT_DAYS))
    targeting = {
        key: np.sort(random.choice(len(names), random.integers(1, len(names) // 2 + 1), False))
        for key, names in LABELS.items()
        if random.random() < 0.5
    }
    cpm = float(f"{3 * mean_bid * random.lognormal(0, 0.3):.3g}")
    return GeneratedContract(int(random.integers(0, DAYS - days + 1)), days, targeting, cpm)


def _set_goals(
    random: Generator,
    orders: list[GeneratedContract],
    seconds: Positions,
    labels: Labels,
    sold: float,
) -> None:
    """Each contract claims a part of every slot that it wants, and no slot is claimed whole."""
    days_and_labels = np.array([seconds // 86_400, *labels.values()])
    (days, *numbers), slots = np.unique(days_and_labels, axis=1, return_counts=True)
    audiences = dict(zip(labels, numbers, strict=True))
    claims = np.array([order.wants(days, audiences) * random.uniform(0.1, 1) for order in orders])
    # Narrow audiences are bought more deeply than broad ones.
    claims /= np.maximum(1, claims @ slots)[:, None] ** 0.3
    claims *= sold * len(seconds) / max(1, (claims @ slots).sum())
    claims /= np.maximum(1, claims.sum(axis=0) / _MOST_CLAIMED)
    for order, goal in zip(orders, claims @ slots, strict=True):
        order.goal = max(1, int(goal))
