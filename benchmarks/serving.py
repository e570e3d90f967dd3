"""The whole server over HTTP, in turns with the relay so that noise hits both alike."""

import time
from statistics import median

from benchmarks.load import saturate, steady
from benchmarks.rig import Service, contracts_toml, rig

ROUNDS = 7
SECONDS = 4


def throughput() -> None:
    with rig() as bench:
        hundred = contracts_toml(100)
        redis = bench.redis()
        broker = bench.mosquitto()
        services = {
            "relay": bench.relay(),
            "SQLite": bench.server(hundred),
            "10,000 targeted": bench.server(contracts_toml(10_000, targeted=True)),
            "Redis": bench.server(hundred, store=f"redis://127.0.0.1:{redis.port}/0"),
            "MQTT on": bench.server(f'{hundred}[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"'),
            "with notices": bench.server(hundred, path="/notices"),
        }
        rates: dict[str, list[float]] = {name: [] for name in services}
        redis_cpu = 0.0
        errors = 0.0
        for _ in range(ROUNDS):
            for name, service in services.items():
                before = redis.cpu_seconds()
                rate, failed = saturate(service, SECONDS)
                if name == "MQTT on":  # A decision counts once it is published too.
                    rate *= SECONDS / (SECONDS + _seconds_to_drain(service))
                if name == "Redis":
                    redis_cpu += redis.cpu_seconds() - before
                rates[name].append(rate)
                errors += failed

        for name, own in rates.items():
            of_relay, of_sqlite = (ratio(own, rates[base]) for base in ("relay", "SQLite"))
            print(f"{name:<16}{median(own):>8,.0f}/s  {of_relay} of relay  {of_sqlite} of SQLite")
        report = services["SQLite"].report()
        print(
            f"errors {errors:.0f}; {report['exchange']['impressions'] / report['slots']:.0%} sold"
        )
        decisions = services["Redis"].report()["pages"]
        print(
            f"Redis: {redis_cpu / decisions * 1e6:.1f} µs of CPU a decision; "
            f"{redis.resident_megabytes():.0f} MB after {decisions:,}"
        )


def ratio(rates: list[float], bases: list[float]) -> str:
    ratios = [rate / base for rate, base in zip(rates, bases, strict=True)]
    return f"{median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"


def _seconds_to_drain(service: Service) -> float:
    started = time.perf_counter()
    while service.backlog() and time.perf_counter() < started + 60:
        time.sleep(0.05)
    return time.perf_counter() - started


def latency() -> None:
    with rig() as bench:
        services = {"relay": bench.relay(), "server": bench.server(contracts_toml(100))}
        rate = min(saturate(service, SECONDS)[0] for service in services.values()) / 2
        runs = [
            [steady(service, rate, SECONDS) for service in services.values()] for _ in range(ROUNDS)
        ]
        print_latencies(runs, rate)


def print_latencies(runs: list[list[list[float]]], rate: float) -> None:
    """Each run has the relay's sorted latencies, and the server's."""
    print(f"at {rate:,.0f}/s, half the top rate")
    for label, share in (("p50", 0.5), ("p99", 0.99)):
        pairs = [[run[int(len(run) * share)] * 1000 for run in both] for both in runs]
        relay, server = map(median, zip(*pairs, strict=True))
        over = [ours - theirs for theirs, ours in pairs]
        print(
            f"{label}: relay {relay:.2f} ms, server {server:.2f} ms, "
            f"difference {median(over):.2f} ({min(over):.2f} to {max(over):.2f})"
        )


def in_flight() -> None:
    with rig() as bench:
        for timeout_ms in (100, 150):
            queueing = contracts_toml(100) + "[server]\ndecision_target_ms = 0"
            server = bench.server(queueing, path="/slow", timeout_ms=timeout_ms)
            rate, errors = saturate(server, 10, connections=1000)
            outcomes = server.report()["exchanges"][0]["outcomes"]
            print(f"time-out {timeout_ms} ms: {rate:,.0f}/s, {errors} errors, outcomes {outcomes}")
