"""Chart geometry, in a square of 1000 units that the page stretches to fit."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

from msgspec import Struct

_SIDE = 1000
_STEPS = 4


class Series(Struct):
    """A named set of points that a chart draws in one colour."""

    name: str
    tone: str  # A class in style.css.
    xs: Sequence[float]
    ys: Sequence[float]


class Chart(Struct):
    """A chart that is ready for a template: an SVG path for each series, and the axes' labels."""

    kind: Literal["lines", "dots", "bars"]
    paths: list[tuple[Series, str]]
    x_labels: list[str]
    y_labels: list[str]  # From the top down.


def line_chart(series: Sequence[Series], x_label: Callable[[float], str]) -> Chart:
    """A chart with a line for each series that has points. Its y axis starts at 0."""
    xs = [x for each in series for x in each.xs]
    first = min(xs, default=0)
    width = (max(xs, default=0) - first) or 1
    top = _round_top(max((y for each in series for y in each.ys), default=0))

    paths = [(each, "M" + "L".join(_points(each, first, width, top))) for each in series if each.xs]
    labels = [x_label(first + width * step / _STEPS) for step in range(_STEPS + 1)]
    return Chart("lines", paths, labels, _axis_labels(top)[::-1])


def scatter_chart(series: Sequence[Series]) -> Chart:
    """A chart with a dot for each point.

    Both axes share a scale, which leaves the highest 2% of the points at the edge.
    """
    extents = sorted(max(point) for each in series for point in zip(each.xs, each.ys, strict=True))
    top = _round_top(extents[len(extents) * 98 // 100] if extents else 0)
    paths = [(each, "".join(f"M{at}h0" for at in _points(each, 0, top, top))) for each in series]
    return Chart("dots", paths, _axis_labels(top), _axis_labels(top)[::-1])


def stacked_bars(series: Sequence[Series], x_label: Callable[[float], str]) -> Chart:
    """A chart with a bar for each x, in which the series' positive values are stacked.

    All series must have the same xs.
    """
    xs = series[0].xs
    totals = [sum(max(0, each.ys[at]) for each in series) for at in range(len(xs))]
    top = _round_top(max(totals))
    pitch = _SIDE / len(xs)

    bases = [float(_SIDE)] * len(xs)  # Where the next part of each bar starts.
    paths = []
    for each in series:
        bars = []
        for at, y in enumerate(each.ys):
            height = y / top * _SIDE
            if height > 0:
                left = (at + 0.12) * pitch
                width = 0.76 * pitch
                bars.append(f"M{left:.1f} {bases[at]:.1f}v{-height:.1f}h{width:.1f}v{height:.1f}z")
                bases[at] -= height
        paths.append((each, "".join(bars)))

    labels = [x_label(xs[round((len(xs) - 1) * step / _STEPS)]) for step in range(_STEPS + 1)]
    return Chart("bars", paths, labels, _axis_labels(top)[::-1])


def _points(series: Series, first: float, width: float, top: float) -> list[str]:
    return [
        f"{min(1, (x - first) / width) * _SIDE:.1f} {(1 - min(1, y / top)) * _SIDE:.1f}"
        for x, y in zip(series.xs, series.ys, strict=True)
    ]


def _round_top(highest: float) -> float:
    """The top of an axis: at least `highest`, and a whole number of round steps."""
    if highest <= 0:
        return 1.0
    unit = 10.0 ** math.floor(math.log10(highest / _STEPS))
    steps = (unit * factor for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10))
    return _STEPS * next(step for step in steps if step * _STEPS >= highest * (1 - 1e-9))


def _axis_labels(top: float) -> list[str]:
    return [f"{top * step / _STEPS:,.10g}" for step in range(_STEPS + 1)]
