"""The longest that a health check waits on a node of 10,000 contracts, whatever it is doing."""

import json
import os
import signal
import socket
import time
from collections.abc import Callable
from multiprocessing import get_context
from multiprocessing.connection import Connection

from benchmarks.browsers import browse, page_requests
from benchmarks.page_view import publisher_toml
from benchmarks.rig import rig

_CONTRACTS = 10_000
_TIMES = 3


def at_ten_thousand() -> None:
    with rig() as bench:
        server = bench.server(publisher_toml(_CONTRACTS), path="/page", timeout_ms=300)
        requests = page_requests()
        made = iter(range(_TIMES))

        def edit() -> None:
            terms = {
                "id": f"new{next(made)}",
                "impressions": 5,
                "cpm": 4,
                "end": "2099-01-01T00:00:00Z",
            }
            server.get("/v1/contracts", json.dumps(terms).encode())

        def reload() -> None:
            assert server.config
            old = server.report()["contracts"][0]["impressions"]
            server.config.write_text(
                server.config.read_text().replace(f"= {old}\n", f"= {old + 1}\n", 1)
            )
            os.kill(server.pid, signal.SIGHUP)
            while json.loads(server.get("/v1/contracts/c0"))["impressions"] == old:
                time.sleep(0.2)

        def reports() -> None:
            for path in (
                "/v1/report",
                "/metrics",
                "/v1/contracts",
                "/v1/report/breakdown?by=contract",
            ):
                server.get(path)

        ours, theirs = get_context("spawn").Pipe()
        prober = get_context("spawn").Process(
            target=_probe, args=(server.port, theirs), daemon=True
        )
        prober.start()
        ours.recv()
        works: dict[str, Callable[[], object]] = {
            "first plans": lambda: None,
            "an edit": edit,
            "a reload": reload,
            "reports": reports,
        }
        for name, work in works.items():
            waits = []
            for _ in range(_TIMES):
                work()
                browse(server, requests, 2, rate=50)  # In which the policy prices again.
                ours.send(None)
                waits.append(ours.recv())
            print(f"{name:<12}", *(f"{wait * 1000:4.0f} ms" for wait in waits), flush=True)
        prober.kill()


def _probe(port: int, parent: Connection) -> None:
    """Tells the longest wait since it was last asked."""
    with socket.create_connection(("127.0.0.1", port)) as connection:
        parent.send(longest := 0.0)
        while True:
            started = time.perf_counter()
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: bench\r\n\r\n")
            connection.recv(4096)
            longest = max(longest, time.perf_counter() - started)
            if parent.poll(0.003):
                parent.recv()
                parent.send(longest)
                longest = 0.0
