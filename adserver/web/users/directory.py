"""The user directory, which holds users, API keys and sessions together."""

from adserver.ledger.change_log import ChangeLog
from adserver.ledger.ledger import Ledger
from adserver.web.users.keys import Keys
from adserver.web.users.sessions import Sessions
from adserver.web.users.throttle import LoginThrottle
from adserver.web.users.users import Users


class UserDirectory:
    """Everyone who may sign in or call the API. `sync` learns what other nodes have changed."""

    def __init__(self, ledger: Ledger, change_log: ChangeLog) -> None:
        self.sync = ledger.sync
        self.users = Users(ledger.store, change_log, ledger.clock)
        self.keys = Keys(ledger.store, change_log, ledger.clock)
        self.sessions = Sessions(ledger.store, ledger.clock)
        self.throttle = LoginThrottle(
            lambda claims: ledger.new_entry(claims).commit_outcome(), ledger.clock
        )
        ledger.caches += self.users.cache, self.keys.cache
