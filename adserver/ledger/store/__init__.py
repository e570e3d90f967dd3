"""Where are the books kept? In SQLite for one process, and in Redis for several.

`base` defines the `Store` interface, which `sqlite/` and `redis/` implement. `read_only` reads
either from outside a server, and `transfer` copies a SQLite store to Redis.
"""

from adserver.config.schema import StoreConfig
from adserver.ledger.store.base import Store
from adserver.ledger.store.sqlite.store import SqliteStore

__all__ = ["store_for"]


def store_for(config: StoreConfig, currency: str) -> Store:
    """The store that the configuration names, not yet opened. Redis is imported only if used."""
    if config.sqlite_path:
        return SqliteStore(config, currency)
    from adserver.ledger.store.redis.store import RedisStore

    return RedisStore(config, currency)
