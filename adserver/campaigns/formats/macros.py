"""The macros that agencies put in their tags, as other ad servers spell them."""

import random
import re
from functools import lru_cache
from html import escape
from typing import NamedTuple
from urllib.parse import quote, unquote

from adserver.inputs.urls import tidied_url
from adserver.visitors.consent import Privacy

_MACRO = re.compile(
    r"\$\{(?P<dollar>[A-Za-z]\w*)\}|%%(?P<percent>[A-Za-z][\w:]*)%%"
    r"|\[(?P<square>[A-Za-z][\w-]{2,})\]|\{(?P<curly>[A-Za-z][\w-]{2,})\}"
    r"|(?i:<(?P<script>/?script))"
)
_IN_URL = re.compile(r"([?;&][\w.-]+=|[?/])\Z")
_VENDOR = re.compile(r"(?<=GDPRCONSENT)(\d+|X+)$|(?<=GPPSTRING)(\d+|X+)$")
_QUOTED_LANDING = re.compile(r"https?(://|%3A%2F%2F)[^\r\n\"'<>\\]+", re.IGNORECASE)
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


class _Macro(NamedTuple):
    """One macro in a text: its normalised name, where it is, and whether a script surrounds it."""

    name: str
    start: int
    end: int
    in_script: bool


def expand(
    text: str, privacy: Privacy | None, click_url: str | None = None, landing: str | None = None
) -> str:
    """A text with its known macros filled in, and the others left as they are.

    Values are percent-encoded or escaped, so they stay text in a URL, a script or markup.
    """
    if not ("{" in text or "[" in text or "%%" in text):
        return text
    number = str(random.randrange(10**9, 10**10))  # One for the whole tag, whose parts must agree.

    def value(macro: _Macro) -> str:
        name, start, end, _ = macro
        if name in _CACHE_BUSTERS:
            return number
        if name in _CLICKS:
            # Before a target, nothing leaves a link that works. Alone, "#" does no harm.
            starts_link = text[max(0, start - 6) : start - 1].lower() == "href="
            alone = starts_link and text[end : end + 1] in "\"'"
            fallback = "#" if alone else ""
            return _encoded(click_url or fallback, _CLICKS[name], macro)
        if name in _DESTINATIONS:
            return _encoded(expand(landing or "", privacy), _DESTINATIONS[name], macro)
        if name in _SIGNALS:
            return quote(_signal(name, privacy or _NO_SIGNALS), safe=",")
        return "" if name in _EMPTY else text[start:end]

    parts: list[str] = []
    done = 0
    for macro in _macros(text):
        parts += text[done : macro.start], value(macro)
        done = macro.end
    return "".join(parts) + text[done:]


def unknown_macros(text: str) -> list[str]:
    """The macros in a text that `expand` would leave alone, as they are written."""
    return list(dict.fromkeys(text[m.start : m.end] for m in _macros(text) if m.name not in _KNOWN))


def has_click_macro(text: str) -> bool:
    """Whether a text has a macro for our click URL."""
    return any(macro.name in _CLICKS for macro in _macros(text))


def has_privacy_macro(text: str) -> bool:
    """Whether a text has a macro for a consent signal, such as ${GDPR_CONSENT}."""
    return any(macro.name in _SIGNALS for macro in _macros(text))


@lru_cache(maxsize=4096)
def landings_in(markup: str) -> tuple[str, ...]:
    """The URLs that follow click macros, which is how a tag says where its clicks lead."""
    urls = []
    for macro in _macros(markup):
        is_quoted = markup.endswith(("'", '"'), 0, macro.start)
        pattern = _QUOTED_LANDING if is_quoted else _LANDING
        if macro.name in _CLICKS and (found := pattern.match(markup, macro.end)):
            is_plain = found[1] == "://"
            urls.append(found[0].replace("&amp;", "&") if is_plain else unquote(found[0]))
    return tuple(filter(None, map(tidied_url, urls)))


@lru_cache(maxsize=4096)
def _macros(text: str) -> tuple[_Macro, ...]:
    macros = []
    in_script = False
    for found in _MACRO.finditer(text):
        if found["script"]:
            in_script = not found["script"].startswith("/")
        elif _is_macro(found, in_script=in_script):
            macros.append(_Macro(_name(found), *found.span(), in_script))
    return tuple(macros)


def _is_macro(found: re.Match[str], *, in_script: bool) -> bool:
    """Whether a match is meant as a macro. Scripts, styles and prose use brackets too."""
    if found["percent"] or (found["dollar"] or "").isupper():
        return True
    if found["dollar"]:
        return not in_script
    before = found.string[max(0, found.start() - 64) : found.start()]
    if _IN_URL.search(before):
        return True
    if in_script:
        return _name(found) in _KNOWN and before.endswith(("'", '"'))
    return _name(found) in _KNOWN and not before[-1:].isalnum()


def _name(macro: re.Match[str]) -> str:
    """A macro's name in capitals, without separators or a vendor's number."""
    written = macro[macro.lastindex or 0]
    return _VENDOR.sub("", re.sub(r"[_-]", "", written.upper()))


def _encoded(url: str, times: int, macro: _Macro) -> str:
    for _ in range(times):
        url = quote(url, safe="")
    return quote(url, safe="%/:?#[]@!&()*+,;=") if macro.in_script else escape(url)


def _signal(name: str, privacy: Privacy) -> str:
    signals = {
        "GDPR": None if privacy.gdpr is None else str(int(privacy.gdpr)),
        "GDPRCONSENT": privacy.consent,
        "USPRIVACY": privacy.us_privacy,
        "GPPSTRING": privacy.gpp,
        "GPPSID": ",".join(map(str, privacy.gpp_sid)),
    }
    return signals[name] or ""
