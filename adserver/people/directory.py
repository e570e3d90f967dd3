"""Users, keys and sessions together."""

from collections.abc import Awaitable, Callable

from adserver.people.change_log import ChangeLog
from adserver.people.keys import Keys
from adserver.people.sessions import Sessions
from adserver.people.throttle import Claimer, Throttle
from adserver.people.users import Users
from adserver.store.base import Store


class People:
    """`sync` brings the `shelves` up to date with every other node."""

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
        self.throttle = Throttle(claim, clock)
        self.shelves = self.users.shelf, self.keys.shelf
