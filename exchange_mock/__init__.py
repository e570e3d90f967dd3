"""How does an ad server fare against an exchange? A mock OpenRTB exchange to test it with.

The names in `__all__` are public. `server` is the HTTP server and `settings` its behaviour.
`auction` picks winners, `messages` has the OpenRTB objects, and `creatives` the ads. `cli` and
`pytest_plugin` run it as a command and as a fixture.
"""

from exchange_mock.server import MockExchange, Notice
from exchange_mock.settings import Bidder, Settings

__all__ = ["Bidder", "MockExchange", "Notice", "Settings"]
