"""Three times what a node can serve: five-slot pages, an 80 ms exchange and all notices."""

import time
from statistics import median

from benchmarks.load import page_bodies, saturate, steady
from benchmarks.rig import Service, contracts_toml, rig

_ROUNDS = 3
_SECONDS = 20
_TIMEOUT_MS = 100


def overload() -> None:
    bodies = page_bodies(slots=5)
    with rig() as bench:
        # Capacity is measured on a node that refuses nothing. The other starts each round cold.
        unguarded = bench.server(
            contracts_toml(100) + "[server]\ndecision_target_ms = 0", path="/slow/notices"
        )
        shares = []
        for _ in range(_ROUNDS):
            server = bench.server(contracts_toml(100), path="/slow/notices", timeout_ms=_TIMEOUT_MS)
            before = saturate(unguarded, 6, 200, bodies)[0]
            _wait_for_billing(unguarded)
            latencies = steady(server, 3 * before, _SECONDS, bodies, connections=4000)
            _wait_for_billing(server)
            capacity = (before + saturate(unguarded, 6, 200, bodies)[0]) / 2
            _wait_for_billing(unguarded)

            answered = [latency for latency in latencies if latency < float("inf")]
            shares.append(len(answered) / _SECONDS / capacity)
            p99 = answered[len(answered) * 99 // 100]
            report = server.report()
            (exchange,) = report["exchanges"]
            print(
                f"capacity {capacity:,.0f}/s, offered {3 * before:,.0f}/s, "
                f"answered {shares[-1]:.0%}, p99 {p99 * 1000:.0f} ms; "
                f"sold {report['exchange']['impressions']:,}, "
                f"billed {report['billing']['billed']['impressions']:,}; {exchange['outcomes']}"
            )
        print(f"median: {median(shares):.0%} of capacity")


def _wait_for_billing(server: Service) -> None:
    deadline = time.monotonic() + 60
    while server.report()["billing"]["waiting"]["impressions"] and time.monotonic() < deadline:
        time.sleep(0.2)
