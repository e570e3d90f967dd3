"""The macros that agencies put in their tags, as other ad servers spell them."""

import random
import re
from html import escape
from urllib.parse import quote, unquote

from adserver.core.fields import HTTP_URL
from adserver.core.page import Privacy

# Square and curly brackets mean something in scripts, so those count only as a value in a URL.
_MACRO = re.compile(
    r"\$\{([A-Z][A-Z0-9_]*)\}|%%([A-Za-z][\w:]*)%%"
    r"|(?<=[=/;?])(?:\[([A-Za-z][\w-]{3,})\]|\{([A-Za-z][\w-]{3,})\})"
)
_VENDOR = re.compile(r"(?<=GDPRCONSENT)(\d+|X+)$|(?<=GPPSTRING)(\d+|X+)$")
_LANDING = re.compile(r"https?(://|%3A%2F%2F)[^\s\"'<>\\]+", re.IGNORECASE)

_CACHE_BUSTERS = {
    "CACHEBUSTER",
    "CACHEBUSTING",
    "TIMESTAMP",
    "RANDOM",
    "RANDOMNUMBER",
    "ORD",
    "RAND",
}
# How many times each is percent-encoded.
_CLICKS = {
    "CLICKURL": 0,
    "CLICKURLUNESC": 0,
    "CLICKURLESC": 1,
    "CLICKURLENC": 1,
    "CLICKURLESCESC": 2,
}
_DESTINATIONS = {"DESTURL": 0, "DESTURLUNESC": 0, "DESTURLESC": 1, "DESTURLESCESC": 2}
_SIGNALS = {"GDPR", "GDPRCONSENT", "USPRIVACY", "GPPSTRING", "GPPSID"}
_EMPTY = {"GDPRPD", "ADDTLCONSENT", "VIEWURLUNESC", "VIEWURLESC"}
_KNOWN = _CACHE_BUSTERS | _CLICKS.keys() | _DESTINATIONS.keys() | _SIGNALS | _EMPTY

_NO_SIGNALS = Privacy()


def expand(
    text: str, privacy: Privacy | None, click_url: str | None = None, landing: str | None = None
) -> str:
    """Values are percent-encoded or escaped, so they stay text in a URL, a script or markup."""
    if not ("{" in text or "[" in text or "%%" in text):
        return text
    number = str(random.randrange(10**9, 10**10))  # One for the whole tag, whose parts must agree.

    def value(macro: re.Match[str]) -> str:
        name = _name(macro)
        if name in _CACHE_BUSTERS:
            return number
        if name in _CLICKS:
            # Before a target, nothing leaves a link that works. Alone, "#" does no harm.
            alone = text[max(0, macro.start() - 6) : macro.start() - 1].lower() == "href="
            alone = alone and text[macro.end() : macro.end() + 1] in "\"'"
            return _encoded(click_url or "#" * alone, _CLICKS[name])
        if name in _DESTINATIONS:
            return _encoded(landing or "", _DESTINATIONS[name])
        if name in _SIGNALS:
            return quote(_signal(name, privacy or _NO_SIGNALS), safe=",")
        return "" if name in _EMPTY else macro[0]

    return _MACRO.sub(value, text)


def unknown_macros(text: str) -> list[str]:
    return list(dict.fromkeys(m[0] for m in _MACRO.finditer(text) if _name(m) not in _KNOWN))


def has_click_macro(text: str) -> bool:
    return any(_name(macro) in _CLICKS for macro in _MACRO.finditer(text))


def landing_in(markup: str) -> str | None:
    """The URL that follows a click macro, which is how a tag says where its clicks lead."""
    for macro in _MACRO.finditer(markup):
        if _name(macro) in _CLICKS and (found := _LANDING.match(markup, macro.end())):
            url = found[0].replace("&amp;", "&") if found[1] == "://" else unquote(found[0])
            if HTTP_URL.fullmatch(url):
                return url
    return None


def _name(macro: re.Match[str]) -> str:
    return _VENDOR.sub("", re.sub(r"[_-]", "", macro[macro.lastindex or 0].upper()))


def _encoded(url: str, times: int) -> str:
    for _ in range(times):
        url = quote(url, safe="")
    return escape(url)


def _signal(name: str, privacy: Privacy) -> str:
    signals = {
        "GDPR": None if privacy.gdpr is None else str(int(privacy.gdpr)),
        "GDPRCONSENT": privacy.consent,
        "USPRIVACY": privacy.us_privacy,
        "GPPSTRING": privacy.gpp,
        "GPPSID": ",".join(map(str, privacy.gpp_sid)),
    }
    return signals[name] or ""
