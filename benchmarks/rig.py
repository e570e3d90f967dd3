"""Start the processes of a benchmark: the server on one core, and all else on another."""

import json
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

TOKEN = "benchmark"
SERVER_CORE = min(os.sched_getaffinity(0))
LOAD_CORE = max(os.sched_getaffinity(0))


@dataclass
class Service:
    port: int
    pid: int
    config: Path | None = None

    def get(self, path: str, body: bytes | None = None) -> bytes:
        url = f"http://127.0.0.1:{self.port}{path}"
        request = urllib.request.Request(url, body, headers={"Authorization": f"Bearer {TOKEN}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return bytes(reply.read())

    def report(self) -> Any:
        return json.loads(self.get("/v1/report"))

    def backlog(self) -> int:
        lines = self.get("/metrics").splitlines()
        return sum(
            int(float(line.split()[1])) for line in lines if line.startswith(b"adserver_outbox")
        )

    def resident_megabytes(self) -> float:
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def tool(name: str) -> str:
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    return path or sys.exit(f"the benchmarks need {name}; install it with the package manager")


def contracts_toml(count: int, *, targeted: bool = False) -> str:
    """Flat-CPM contracts. Targeted ones want one of 20 regions and one of 5 sections."""
    return "".join(
        f'[[contracts]]\nid = "c{n}"\nimpressions = 1000000\ncpm = {3 + n % 97 / 10_000}\n'
        + (f'targeting = {{ region = "r{n % 20}", section = "s{n // 20 % 5}" }}\n' * targeted)
        + f'[[contracts.creatives]]\nsize = "300x250"\nhtml = "<p>c{n}</p>"\n'
        + 'click_url = "https://c.example/"\n'
        for n in range(count)
    )


class Rig:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.exchange = self._start(LOAD_CORE, sys.executable, "-m", "benchmarks.exchange", "PORT")

    def relay(self) -> Service:
        url = f"http://127.0.0.1:{self.exchange.port}/"
        return self._start(SERVER_CORE, sys.executable, "-m", "benchmarks.relay", "PORT", url)

    def page_relay(self) -> Service:
        arguments = "PORT", f"http://127.0.0.1:{self.exchange.port}/page"
        return self._start(SERVER_CORE, sys.executable, "-m", "benchmarks.page_relay", *arguments)

    def redis(self) -> Service:
        durable = "--appendonly", "yes", "--appendfsync", "always", "--save", ""
        where = "--bind", "127.0.0.1", "--port", "PORT", "--dir", str(self.folder)
        return self._start(LOAD_CORE, tool("redis-server"), *where, *durable)

    def mosquitto(self) -> Service:
        return self._start(LOAD_CORE, tool("mosquitto"), "-p", "PORT", quiet=True)

    def server(
        self, toml: str, *, path: str = "/", store: str = "", timeout_ms: int = 100
    ) -> Service:
        config = Path(tempfile.mkdtemp(dir=self.folder)) / "adserver.toml"
        config.write_text(
            f'{toml}\n[store]\nurl = "{store or "sqlite:///state.db"}"\n'
            f'[[exchanges]]\nname = "bench"\ntimeout_ms = {timeout_ms}\n'
            f'url = "http://127.0.0.1:{self.exchange.port}{path}"\n'
        )
        command = "-m", "adserver", "serve", "--config", str(config), "--port", "PORT"
        return replace(self._start(SERVER_CORE, sys.executable, *command), config=config)

    def _start(self, core: int, *command: str, quiet: bool = False) -> Service:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        process = subprocess.Popen(
            [
                "taskset",
                "-c",
                str(core),
                *(str(port) if word == "PORT" else word for word in command),
            ],
            env=os.environ | {"ADSERVER_TOKEN": TOKEN},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL if quiet else None,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        while process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return Service(port, process.pid)
            time.sleep(0.02)
        sys.exit(f"{' '.join(command)} did not start")


@contextmanager
def rig() -> Iterator[Rig]:
    os.sched_setaffinity(0, {LOAD_CORE})
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with ExitStack() as stack:
        yield Rig(stack)
