"""Several worker processes on one port. Each is a node of its own, and Redis joins them."""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from adserver.config import Config
from adserver.config.loading import keep_fixed_keys, reload_config
from adserver.errors import ConfigError, StoreError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RESTART_SECONDS = 1.0


class Supervisor:
    """The parent process, which starts the workers, passes signals on, and replaces dead ones.

    A replacement has to join the others as they are: same configuration, same books.
    """

    def __init__(self, path: Path, config: Config, port: int) -> None:
        self._path = path
        self._config = config
        self._command = [sys.executable, "-m", "adserver", "serve", "--config", str(path)]
        self._command += ["--port", str(port), "--worker-of", str(os.getpid())]
        self._secret = b""

    def run(self, count: int) -> None:
        """Keep `count` workers running until SIGINT or SIGTERM. SIGHUP reloads them all."""
        asyncio.run(self._check_store())

        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda number, _: signals.append(number))

        workers = [self._start() for _ in range(count)]
        try:
            while set(signals) <= {signal.SIGHUP}:
                if signals:
                    signals.remove(signal.SIGHUP)
                    self._reload(workers)
                elif any(worker.poll() is not None for worker in workers):
                    self._replace_dead(workers)
                time.sleep(_POLL_SECONDS)
        finally:
            for worker in workers:
                worker.terminate()
            for worker in workers:
                worker.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        # In a session of its own, so that Ctrl-C does not look like a crash.
        worker = subprocess.Popen(self._command, stdin=subprocess.PIPE, start_new_session=True)
        assert worker.stdin
        with suppress(BrokenPipeError), worker.stdin:
            worker.stdin.write(msgspec.json.encode(self._config))
        return worker

    def _reload(self, workers: list[subprocess.Popen[bytes]]) -> None:
        with suppress(ConfigError):  # The workers report it.
            self._config = keep_fixed_keys(reload_config(self._path), self._config)
        for worker in workers:
            worker.send_signal(signal.SIGHUP)

    def _replace_dead(self, workers: list[subprocess.Popen[bytes]]) -> None:
        time.sleep(_RESTART_SECONDS)
        statuses = [worker.poll() for worker in workers]
        if all(status is not None and status > 0 for status in statuses):
            raise StoreError("no worker could start")

        try:
            asyncio.run(self._check_store())
        except StoreError as error:
            log.error("a worker has ended, and cannot be replaced yet: %s", error)
            return

        for at, status in enumerate(statuses):
            if status is not None:
                pid = workers[at].pid
                log.error("worker %d ended with status %d; starting another", pid, status)
                workers[at] = self._start()

    async def _check_store(self) -> None:
        """Raise StoreError unless Redis can be reached, and has the same books as before."""
        from adserver.ledger.store.redis.store import RedisStore

        store = RedisStore(self._config.store, self._config.currency)
        store.secret = self._secret
        try:
            await store.identify()
        finally:
            await store.close()
        self._secret = store.secret


def config_from_supervisor() -> Config:
    """The configuration that the supervisor has written to this worker's standard input."""
    return msgspec.json.decode(sys.stdin.buffer.read(), type=Config)


def stop_with_parent(parent: int) -> None:
    """Check each second that the supervisor lives, and stop this worker once it does not.

    A worker whose parent was killed would hold the port for ever.
    """
    if os.getppid() == parent:
        asyncio.get_running_loop().call_later(1, stop_with_parent, parent)
    else:
        signal.raise_signal(signal.SIGTERM)
