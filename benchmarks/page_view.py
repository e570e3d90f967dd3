"""The headline: a whole page view, in turns with a relay that moves the same messages."""

import json
from datetime import UTC, datetime, timedelta
from statistics import median

from benchmarks.browsers import REGIONS, SECTIONS, browse, page_requests
from benchmarks.load import saturate
from benchmarks.rig import Rig, Service, contracts_toml, rig
from benchmarks.serving import ROUNDS, SECONDS, print_latencies, ratio


def publisher_toml(contracts: int = 200, more: str = "") -> str:
    """Two contracts an advertiser, and a third of them capped. A page matches about a quarter."""
    now = datetime.now(UTC).replace(microsecond=0)
    text = f'policy = "adaptive"\ncount_on = "render"\n[server]\nrate_limit = 1e6\n{more}\n'
    for n in range(contracts):
        sections = [f"s{(n + step) % SECTIONS}" for step in range(2 + n % 4)]
        regions = f', region = ["r{n % REGIONS}", "r{(n + 1) % REGIONS}"]' * (n % 5 < 3)
        days = 1 + n % 7
        text += (
            f'[[contracts]]\nid = "c{n}"\nadvertiser = "a{n // 2}"\ncpm = {3 + n % 31 / 10}\n'
            f"impressions = {days * 80_000_000 // contracts}\n"
            f"start = {now.isoformat()}\nend = {(now + timedelta(days)).isoformat()}\n"
            f"targeting = {{ section = {sections}{regions} }}\n"
            + "frequency_cap = { impressions = 3 }\n" * (n % 3 == 0)
            + f'[[contracts.creatives]]\nsize = "300x250"\nhtml = "<p>c{n}</p>"\n'
            + 'click_url = "https://c.example/"\n'
        )
    return text


def _pair(bench: Rig) -> tuple[Service, Service]:
    """A server that has warmed up, and a relay that sends as many notices."""
    server = bench.server(
        publisher_toml(more="[sample]\nenabled = false"), path="/page", timeout_ms=300
    )
    browse(server, page_requests(), 2 * SECONDS)
    return server, bench.page_relay(_share_sold(server))


def _share_sold(server: Service) -> float:
    report = server.report()
    return float(report["exchange"]["impressions"] / report["slots"])


def cost() -> None:
    with rig() as bench:
        server, relay = _pair(bench)
        extras = bench.server(
            publisher_toml(more="[detect]\n[header_bidding]"), path="/page", timeout_ms=300
        )
        sampling = bench.server(publisher_toml(), path="/page", timeout_ms=300)
        plain, bidding = page_requests(), page_requests(header_bids=True)
        loads = {
            "relay": (relay, plain),
            "server": (server, plain),
            "with the sample": (sampling, plain),
            "and detect, header bids": (extras, bidding),
        }
        for service, requests in loads.values():
            browse(service, requests, SECONDS)
        rates: dict[str, list[float]] = {name: [] for name in loads}
        served: dict[str, list[float]] = {name: [] for name in loads}
        errors = 0
        for _ in range(ROUNDS):
            for name, (service, requests) in loads.items():
                before = service.cpu_seconds()
                pages = browse(service, requests, SECONDS)
                rates[name].append(len(pages) / (service.cpu_seconds() - before))
                served[name].append(len(pages) / SECONDS)
                errors += pages.count(float("inf"))
        for name, own in rates.items():
            print(
                f"{name:<24}{1000 / median(own):.2f} ms of CPU, {median(served[name]):,.0f}/s  "
                f"{ratio(own, rates['relay'])} of relay  {ratio(own, rates['server'])} of server"
            )
        print(f"errors {errors}; {_share_sold(server):.0%} sold")


def latency() -> None:
    with rig() as bench:
        (server, relay), requests = _pair(bench), page_requests()
        rate = len(browse(server, requests, SECONDS)) / SECONDS / 2
        runs = [
            [browse(each, requests, SECONDS, rate) for each in (relay, server)]
            for _ in range(ROUNDS)
        ]
        print_latencies(runs, rate)


def under_frequency_caps() -> None:
    """Decisions of one slot that 1,000 contracts match, each with a user key."""
    plain = contracts_toml(1000)
    capped = plain.replace(
        "[[contracts.cre", "frequency_cap = { impressions = 3 }\n[[contracts.cre"
    )
    with rig() as bench:
        services = [bench.server(text) for text in (plain, capped)]
        for users in (20_000, 20):
            page = {"slots": [{"id": "slot0", "sizes": ["300x250"]}]}
            bodies = [json.dumps(page | {"user": f"u{n % users}"}) for n in range(20_000)]
            rates = [
                [saturate(each, 2, pages=bodies)[0] for each in services] for _ in range(ROUNDS)
            ]
            without, with_caps = map(list, zip(*rates, strict=True))
            print(f"{users:,} users: caps cost {ratio(without, with_caps)} times as much")
