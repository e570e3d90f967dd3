"""Tell the class of a device from its user agent."""

import re
from functools import lru_cache

# The first that matches applies. Televisions and tablets also say what phones say.
_DEVICES = {
    "tv": re.compile(
        r"(smart|hbb|google|android|apple|opera|net)[- ]?tv|tvos|\btv\b|web0s|netcast|roku|crkey"
        r"|bravia|\baft[a-z]{1,5}\d*\b|vidaa|viera|playstation [345]|xbox|mibox"
    ),
    "tablet": re.compile(
        r"ipad|tablet(?! pc)|kindle|\bsilk/|playbook|^(?!.*(mobi|opera mini)).*android \d.*safari"
    ),
    "mobile": re.compile(r"mobi|iphone|ipod|android|windows phone|blackberry|opera mini|kaios"),
    "desktop": re.compile(r"windows nt|macintosh|x11|\bcros\b|linux"),
}


@lru_cache(maxsize=4096)
def device_class(user_agent: str) -> str | None:
    agent = user_agent.lower()
    return next((name for name, pattern in _DEVICES.items() if pattern.search(agent)), None)
