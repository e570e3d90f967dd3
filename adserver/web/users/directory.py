"""Users, keys and sessions together."""

from collections.abc import Awaitable, Callable

from adserver.ledger.store.base import Store
from adserver.web.users.change_log import ChangeLog
from adserver.web.users.keys import Keys
from adserver.web.users.sessions import Sessions
from adserver.web.users.throttle import Claimer, LoginThrottle
from adserver.web.users.users import Users


class UserDirectory:
    """`sync` brings the `caches` up to date with every other node."""

    def __init__(
        self,
        store: Store,
        sync: Callable[[], Awaitable[None]],
        claim: Claimer,
        clock: Callable[[], float],
    ) -> None:
        self.sync = sync
        self.changes = ChangeLog(store, clock)
        self.users = Users(store, self.changes, clock)
        self.keys = Keys(store, self.changes, clock)
        self.sessions = Sessions(store, clock)
        self.throttle = LoginThrottle(claim, clock)
        self.caches = self.users.cache, self.keys.cache
