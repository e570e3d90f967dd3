"""The policies on each NAME.csv.gz, with its NAME.toml, in $ADSERVER_DATA/months and /traces."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

from msgspec.structs import replace

from adserver import Config, load_config
from adserver.analysis.traces.visit import Visit
from adserver.core.contract import Pacing
from adserver.core.policies import POLICIES
from adserver.replay import TraceFile, replay

_ON_MONTHS = "adaptive", "feedback", "primal-dual"


def compare() -> None:
    folder = os.environ.get("ADSERVER_DATA")
    if not folder:
        print("skipped: ADSERVER_DATA is not set")
        return
    _months(Path(folder, "months"))
    print()
    _traces(Path(folder, "traces"))


def _months(folder: Path) -> None:
    print("Per cent of the optimum / per cent of contracts filled / points off even\n")
    _head("Month", *_ON_MONTHS, 'primal-dual, `pacing = "even"`')
    rows = []
    for name, visits, config in _workloads(folder):
        result = replay(visits, config, _ON_MONTHS)
        assert result.optimum
        even = replay(visits, _paced(config, "even"), "primal-dual", optimum=False).report
        rows.append(
            [
                (report["objective"] / result.optimum, report["filled"], report["off_even"])
                for report in (*result.reports.values(), even)
            ]
        )
        _row(name, *map(_measures, rows[-1]))
    if rows:
        means = ([*map(fmean, zip(*each, strict=True))] for each in zip(*rows, strict=True))
        _row("Mean", *map(_measures, means))


def _traces(folder: Path) -> None:
    print("Per cent of the optimum\n")
    _head("Trace", "Bound", *POLICIES, 'adaptive, `pacing = "asap"`')
    for name, visits, config in _workloads(folder):
        result = replay(visits, config, list(POLICIES))
        assert result.optimum and result.bound
        reports = list(result.reports.values())
        if drifts := name.endswith("drift"):
            reports.append(replay(visits, _paced(config, "asap"), "adaptive", optimum=False).report)
        earned = [result.bound, *(report["objective"] for report in reports)]
        cells = [f"{100 * amount / result.optimum:.2f}" for amount in earned]
        _row(name, *cells, *([] if drifts else ["–"]))


def _workloads(folder: Path) -> Iterator[tuple[str, list[Visit], Config]]:
    for path in sorted(folder.glob("*.csv.gz")):
        name = path.name.removesuffix(".csv.gz")
        config = load_config(path.with_name(f"{name}.toml"))
        yield name, list(TraceFile(path, config)), config


def _paced(config: Config, pacing: Pacing) -> Config:
    return replace(config, contracts=[replace(c, pacing=pacing) for c in config.contracts])


def _measures(shares: Sequence[float]) -> str:
    earned, filled, off_even = (100 * share for share in shares)
    return f"{earned:.2f} / {filled:.1f} / {off_even:.1f}"


def _head(*cells: str) -> None:
    _row(*cells)
    print("|---" + "|--:" * (len(cells) - 1) + "|")


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)
