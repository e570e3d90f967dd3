"""The core in process, and replay."""

import random
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
import tracemalloc
from pathlib import Path
from statistics import median

import numpy as np

from adserver.campaigns.inventory import PageView, Slot
from adserver.config import Config
from adserver.core.account import Account
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.engine import Engine
from adserver.core.quote import offers_in_request
from adserver.core.value_tree import ValueTree
from adserver.inputs.validation import convert
from benchmarks.rig import SERVER_CORE, contracts_toml

_ROUNDS = 7
_CALLS = 5000


def quote_and_settle() -> None:
    config = convert(tomllib.loads(contracts_toml(100)), Config)
    bids = random.Random(1)
    for slots in (1, 5):
        engine = Engine(Books(Catalog(config.contracts)), config.new_policy())
        views = [
            PageView(
                [Slot(str(s), ["300x250"], bid=bids.lognormvariate(0.3, 0.9)) for s in range(slots)]
            )
            for _ in range(_CALLS)
        ]
        times = []
        for _ in range(_ROUNDS):
            started = time.perf_counter()
            for view in views:
                quote = engine.quote(view, 0.0)
                engine.settle(quote, offers_in_request(quote))
            times.append((time.perf_counter() - started) / _CALLS)
        print(f"{slots} slots, 100 contracts: {median(times) * 1e6:.1f} µs")


def booking() -> None:
    draw = random.Random(1)

    def filled(capacity: int) -> Account:
        values = np.arange(capacity, dtype=np.int64) * (10**9 // capacity)
        return Account(ValueTree(capacity, (values, np.ones(capacity, np.int64))))

    def one_booking(account: Account) -> float:
        values = [draw.randrange(10**9) for _ in range(500)]
        started = time.perf_counter()
        for value in values:
            account.book(value)
        return (time.perf_counter() - started) / len(values) * 1e6

    large = filled(10_000_000)
    pairs = [(one_booking(filled(1000)), one_booking(large)) for _ in range(41)]
    small_time, large_time = map(median, zip(*pairs, strict=True))
    print(
        f"a full contract: {small_time:.1f} µs at 1,000, {large_time:.1f} µs at 10 million, "
        f"ratio {median(b / a for a, b in pairs):.2f}"
    )
    started = time.perf_counter()
    large.set_terms(20_000_000, 0)
    print(f"changing the goal at 10 million: {time.perf_counter() - started:.2f} s")

    tracemalloc.start()
    account = Account(ValueTree(10_000_000))
    for _ in range(200_000):
        account.book(draw.randrange(10**9))
    print(f"booked one by one: {tracemalloc.get_traced_memory()[0] / 200_000:.1f} bytes a value")
    tracemalloc.clear_traces()
    account = filled(10_000_000)
    print(f"loaded from the store: {tracemalloc.get_traced_memory()[0] / 1e7:.1f} bytes a value")
    tracemalloc.clear_traces()
    account = Account(ValueTree(100_000_000))
    for count in (1000, 99_999_000):
        for _ in range(1000):
            account.book(4_000_000, count // 1000)
        print(
            f"flat CPM, {account.delivered:,} delivered: {tracemalloc.get_traced_memory()[0]} bytes"
        )
    tracemalloc.stop()


def million_row_replay() -> None:
    """Both policies run at once on one core, so that the machine's moods touch them alike."""
    command = sys.executable, "-m", "adserver"
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "t.csv")
        config = Path(folder, "t.toml")
        for kind, contracts in (("steady", "100"), ("month", "30")):
            shape = "--kind", kind, "--rows", "1000000", "--contracts", contracts, "--force"
            subprocess.run([*command, "generate", trace, *shape], check=True, capture_output=True)
            replay = (
                "taskset",
                "-c",
                str(SERVER_CORE),
                *command,
                "replay",
                trace,
                "--config",
                config,
            )
            runs = [
                subprocess.Popen(
                    [*replay, "--no-optimum", "--policy", name], stdout=subprocess.DEVNULL
                )
                for name in ("primal-dual", "adaptive")
            ]
            paper, adaptive = map(_cpu_seconds, runs)
            print(f"{kind}: {paper:.0f} and {adaptive:.0f} s of CPU, {adaptive / paper:.2f} times")


def _cpu_seconds(run: subprocess.Popen[bytes]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    if run.wait():
        sys.exit("a replay has failed")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
