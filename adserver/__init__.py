"""An ad server for publishers that prices contracts against an ad exchange.

The public API is `__all__` here, in `adserver.asgi` and in `adserver.replay`.
"""

from adserver.campaigns.formats.native import NativeSlot
from adserver.campaigns.formats.video import VideoSlot
from adserver.campaigns.inventory import Slot
from adserver.config import Config, load_config
from adserver.errors import (
    AdServerError,
    ConfigError,
    InvalidInputError,
    OverloadedError,
    StoreError,
    TraceError,
)
from adserver.serving.ads import Ad, Decision
from adserver.visitors.consent import Privacy
from adserver.web.aiohttp_plugin import ads, setup
from adserver.web.server import Ads, AdServer

__all__ = [
    "Ad",
    "AdServer",
    "AdServerError",
    "Ads",
    "Config",
    "ConfigError",
    "Decision",
    "InvalidInputError",
    "NativeSlot",
    "OverloadedError",
    "Privacy",
    "Slot",
    "StoreError",
    "TraceError",
    "VideoSlot",
    "ads",
    "load_config",
    "setup",
]
