import argparse
from collections.abc import Callable

from benchmarks import (
    console,
    engine,
    footprint,
    forecast,
    overload,
    page_view,
    policies,
    reports,
    serving,
    stalls,
)

PARTS: dict[str, Callable[[], None]] = {
    "page-view": page_view.cost,
    "page-latency": page_view.latency,
    "throughput": serving.throughput,
    "latency": serving.latency,
    "in-flight": serving.in_flight,
    "overload": overload.overload,
    "engine": engine.quote_and_settle,
    "booking": engine.booking,
    "replay": engine.million_row_replay,
    "policies": policies.compare,
    "reports": reports.stalls,
    "stalls": stalls.at_ten_thousand,
    "frequency-caps": page_view.under_frequency_caps,
    "console": lambda: console.main([]),
    "backtest": forecast.backtest,
    "forecast": forecast.among_a_thousand,
    "start-up": footprint.start_up,
    "soak": footprint.soak,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description="By default, all parts.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no part named {min(unknown)}")
    for name in chosen:
        print(f"\n== {name}", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main()
