"""Where the books are kept: SQLite for one process, Redis for several."""

from adserver.config.schema import StoreConfig
from adserver.ledger.store.base import Store
from adserver.ledger.store.sqlite.store import SqliteStore

__all__ = ["store_for"]


def store_for(config: StoreConfig, currency: str) -> Store:
    if config.sqlite_path:
        return SqliteStore(config, currency)
    from adserver.ledger.store.redis.store import RedisStore

    return RedisStore(config, currency)
