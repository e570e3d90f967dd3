"""Stores, servers and bidders that start and stop with a test."""

import time
import uuid
from contextlib import AsyncExitStack

import pytest
from blockbuster import blockbuster_ctx
from hypothesis import HealthCheck, settings

from adserver.cli import main
from adserver.ledger import billing_notices
from adserver.ledger.store import base
from tests.support.bidder import bidding
from tests.support.processes import NO_DATA, redis_server
from tests.support.servers import running, session

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail where a program is missing")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if (
        report.skipped
        and item.config.getoption("--no-skips")
        and NO_DATA not in str(report.longrepr)
    ):
        report.outcome, report.longrepr = "failed", f"skips are not allowed: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as daemon:
        yield daemon


@pytest.fixture
def redis_store(shared_redis):
    return {"url": shared_redis.url, "redis_prefix": uuid.uuid4().hex, "timeout_ms": 10_000}


@pytest.fixture
def sqlite_store(tmp_path):
    return {"url": f"sqlite:///{tmp_path}/state.db"}


@pytest.fixture(params=["sqlite", "redis"])
def store(request):
    """The [store] section, for each store in turn."""
    return request.getfixturevalue(f"{request.param}_store")


@pytest.fixture
async def serve(sqlite_store, mock_exchange):
    """Starts servers that stop with the test, and fails it if one blocks the event loop.

    Asking for the mock makes it outlast them, so that their last notices have somewhere to go.
    """
    async with AsyncExitStack() as stack:

        async def start(clock=time.time, **config):
            client = await stack.enter_async_context(
                running({"store": sqlite_store, **config}, clock)
            )
            if not watching:
                watching.append(stack.enter_context(blockbuster_ctx("adserver")))
                for brief in ("threading.Lock.acquire", "threading.Lock.acquire_lock"):
                    watching[0].functions[brief].deactivate()
            return client

        watching = []
        yield start


@pytest.fixture
async def bidder():
    """Ask for it before `serve`, so that it outlasts the servers."""
    async with bidding() as running_bidder:
        yield running_bidder


@pytest.fixture
def quick_billing(monkeypatch):
    monkeypatch.setattr(billing_notices, "RETRY_SECONDS", (0.02, 0.05))
    monkeypatch.setattr(base, "LEASE_SECONDS", 1.0)


@pytest.fixture
async def http():
    async with session() as client_session:
        yield client_session


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run
