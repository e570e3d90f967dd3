"""What counts as a web URL, for creatives, bids and the configuration alike."""

import re
from collections.abc import Sequence
from urllib.parse import urlsplit

WEB_SCHEMES = "http", "https"
# The web URLs that this server will itself call: an ASCII host and no credentials, so that no
# other parser can find a different host in one than the host that was allowed.
CALLABLE_URL = re.compile(
    r"(?P<scheme>https?)://(?P<authority>(?P<host>[a-z0-9_.-]+|\[[0-9a-f:]+\])(:(?P<port>\d{1,5}))?)"
    r"(?P<target>[/?][^#]*)?(#.*)?",
    re.ASCII | re.IGNORECASE,
)
_SPACE_OR_CONTROL = re.compile(r"[\x00-\x20\x7f]")
_AUTHORITY = re.compile(r"(?:https?:)?//[^/?#\\]*", re.IGNORECASE)


def is_web_url(text: str, schemes: Sequence[str] = WEB_SCHEMES) -> bool:
    """Whether this is a full URL with a host, in any script, and no space or control character."""
    if _SPACE_OR_CONTROL.search(text):
        return False
    try:
        parts = urlsplit(text)
        return parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def check_url(key: str, url: str | None, schemes: Sequence[str] = WEB_SCHEMES) -> None:
    """Raise ValueError, naming `key`, for a URL that a person gave and that is not valid."""
    if url is not None and not is_web_url(url, schemes):
        beginnings = " or ".join(f"{scheme}://" for scheme in schemes)
        raise ValueError(f"{key}: must be a full URL that starts with {beginnings}")


def tidied_url(text: str | None) -> str | None:
    """A URL from a bid or a tag, as a browser would read it, or None if it is no web URL.

    Nobody can be asked to correct it, so a missing scheme and spaces after the host are mended.
    """
    text = (text or "").strip()
    start = _AUTHORITY.match(text)
    if not start:
        return None

    rest = re.sub(r"[\t\r\n]", "", text[start.end() :])
    rest = re.sub(r"^\\", "/", rest).replace(" ", "%20")
    url = start[0] + rest
    if text.startswith("//"):
        url = "https:" + url
    return url if is_web_url(url) else None
