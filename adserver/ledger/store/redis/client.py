"""The connection to Redis, with its retries and time-out."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from adserver.config.schema import StoreConfig
from adserver.errors import StoreError

T = TypeVar("T")

_RETRY_SECONDS = 0.05
_NOT_THE_PRIMARY = ("READONLY", "read only replica", "MASTERDOWN", "MASTER is down")


class RedisClient:
    """A pool of connections to one store's keys.

    A call is retried through outages and fail-overs for the store's time-out, and then raises
    StoreError.
    """

    def __init__(self, config: StoreConfig) -> None:
        parts = urlsplit(config.url)
        address = parts.netloc.rpartition("@")[2]  # Without the password: the name is logged.
        self.name = f"{parts.scheme}://{address}{parts.path}"
        self.prefix = config.redis_prefix + ":"

        timeout = config.timeout_ms / 1000
        self._timeout = timeout
        self._pool = BlockingConnectionPool.from_url(
            config.url,
            max_connections=32,
            timeout=timeout,
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
        )
        self.redis: Any = Redis.from_pool(self._pool)
        self._scripts: dict[str, Any] = {}

    async def call(self, work: Callable[[Any], Awaitable[T]]) -> T:
        """Run `work` on redis-py's client, with retries. It has to be safe to repeat."""
        cause = "no answer in time"
        with suppress(TimeoutError):
            async with asyncio.timeout(self._timeout):
                while True:
                    try:
                        return await work(self.redis)
                    except (exceptions.ConnectionError, exceptions.TimeoutError) as error:
                        cause = str(error)
                    except exceptions.RedisError as error:
                        cause = str(error)
                        if not any(sign in cause for sign in _NOT_THE_PRIMARY):
                            raise StoreError(f"{self.name}: {error}") from error
                        # After a fail-over, new connections reach the new primary.
                        with suppress(exceptions.RedisError, OSError):
                            await self._pool.disconnect(inuse_connections=False)
                    await asyncio.sleep(_RETRY_SECONDS)
        raise StoreError(f"{self.name}: {cause}")

    async def run(self, source: str, *arguments: object) -> Any:
        """Run a Lua script, with retries. It gets the key prefix before `arguments`."""
        if source not in self._scripts:
            self._scripts[source] = self.redis.register_script(source)
        return await self.call(lambda _: self._scripts[source](args=(self.prefix, *arguments)))

    async def keys(self, pattern: str) -> list[bytes]:
        """The store's keys that match a pattern, scanned in pages so that nobody waits."""
        found = []
        cursor = None
        while cursor != 0:
            cursor, page = await self._scan(cursor or 0, self.prefix + pattern)
            found += page
        return found

    async def _scan(self, cursor: int, pattern: str) -> Any:
        return await self.call(lambda redis: redis.scan(cursor, pattern, count=5000))
