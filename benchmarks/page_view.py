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
            f"impressions = {days * 20_000_000 // contracts}\n"
            f"start = {now.isoformat()}\nend = {(now + timedelta(days)).isoformat()}\n"
            f"targeting = {{ section = {sections}{regions} }}\n"
            + "frequency_cap = { impressions = 3 }\n" * (n % 3 == 0)
            + f'[[contracts.creatives]]\nsize = "300x250"\nhtml = "<p>c{n}</p>"\n'
            + 'click_url = "https://c.example/"\n'
        )
    return text


def _publisher(bench: Rig, more: str = "") -> Service:
    return bench.server(publisher_toml(more=more), path="/page", timeout_ms=300)


class _Measured:
    """Page views for each second of the service's CPU time, and by the clock, round by round."""

    def __init__(self, service: Service, requests: list[bytes]) -> None:
        self.service = service
        self._requests = requests
        self.by_cpu = list[float]()
        self.by_clock = list[float]()
        self.errors = 0
        self._sold = 0
        self._slots = 0
        browse(service, requests, 3 * SECONDS)

    def run(self) -> None:
        before = self.service.cpu_seconds()
        pages = browse(self.service, self._requests, SECONDS)
        self.by_cpu.append(len(pages) / (self.service.cpu_seconds() - before))
        self.by_clock.append(len(pages) / SECONDS)
        self.errors += pages.count(float("inf"))

    def share_sold(self) -> float:
        """Since it was last asked."""
        report = self.service.report()
        sold = self._sold
        slots = self._slots
        self._sold = report["exchange"]["impressions"]
        self._slots = report["slots"]
        return float((self._sold - sold) / (self._slots - slots))


def cost() -> None:
    with rig() as bench:
        plain = page_requests()
        bidding = page_requests(header_bids=True)
        server = _Measured(_publisher(bench, "[sample]\nenabled = false"), plain)
        relay = _Measured(bench.page_relay(), plain)
        measured = {
            "server": server,
            "relay": relay,
            "with the sample": _Measured(_publisher(bench), plain),
            "and detect, header bids": _Measured(
                _publisher(bench, "[detect]\n[header_bidding]"), bidding
            ),
        }
        shares = [server.share_sold()]
        for _ in range(2 * ROUNDS):
            for each in measured.values():
                each.run()
                if each is server:  # The relay then sends as many notices.
                    shares.append(server.share_sold())
                    relay.service.get(f"/sold/{shares[-1]}")
        for name, each in measured.items():
            print(
                f"{name:<24}{1000 / median(each.by_cpu):.2f} ms of CPU, "
                f"{median(each.by_clock):,.0f}/s  {ratio(each.by_cpu, relay.by_cpu)} of relay  "
                f"{ratio(each.by_cpu, server.by_cpu)} of server"
            )
        print(f"errors {sum(each.errors for each in measured.values())}; {median(shares):.0%} sold")


def latency() -> None:
    with rig() as bench:
        requests = page_requests()
        server = _Measured(_publisher(bench), requests)
        relay = bench.page_relay()
        server.run()
        relay.get(f"/sold/{server.share_sold()}")
        browse(relay, requests, SECONDS)
        rate = server.by_clock[0] / 2
        services = (relay, server.service)
        print_latencies(
            [[browse(s, requests, SECONDS, rate) for s in services] for _ in range(ROUNDS)], rate
        )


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
