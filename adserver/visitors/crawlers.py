"""Tell crawlers by their user agent, after the `crawler-user-agents` list."""

import re
from collections import defaultdict
from functools import cache, lru_cache

# People's own programs and tests use these, so they get ads.
_TOOLS = {"http-library", "browser-automation"}
# Crawlers name themselves so before any list has them.
_TELLING_WORDS = (
    r"(?i:(?<!cu)bot\b|crawl|spider|slurp|scrapy|httrack|preview|lighthouse|inspectiontool)"
)
# Browsers and devices whose names hold a listed one.
_PEOPLE = re.compile(r"Sogou\w*Browser|SogouMSE|SogouSearch|ViewSonic|Fever Build|DaumApps| Viber/")
_SHARING = re.compile(r"facebookexternalhit|meta-|WhatsApp|.*Google")
_SPECIAL = re.compile(r"[][()|^$*+?.\\{}]")
_KEY = 3


@cache
def crawler_index() -> tuple[dict[str, tuple[str, ...]], re.Pattern[str]]:
    """Plain names by their first letters, and one pattern for the rest. Reads a file at first.

    One pattern for all 1,400 would take milliseconds for each new user agent.
    """
    from crawleruseragents import CRAWLER_USER_AGENTS_DATA

    names: defaultdict[str, tuple[str, ...]] = defaultdict(tuple)
    patterns = [_TELLING_WORDS]
    for crawler in CRAWLER_USER_AGENTS_DATA:
        if (tags := crawler.get("tags")) and _TOOLS.issuperset(tags):
            continue
        pattern = crawler["pattern"]
        name = re.sub(r"\\(\W)", r"\1", pattern)
        if len(name) < _KEY or _SPECIAL.search(re.sub(r"\\\W", "", pattern)):
            patterns.append(pattern)
        else:
            names[name[:_KEY]] += (name,)
    return dict(names), re.compile("|".join(patterns))


def is_passed_on(user_agent: str) -> bool:
    """Whether a server's request bears a visitor's user agent, and not that of its own client."""
    return user_agent.startswith("Mozilla/") or bool(
        re.search(_TELLING_WORDS, user_agent) or _SHARING.match(user_agent)
    )


@lru_cache(maxsize=4096)
def is_crawler(user_agent: str) -> bool:
    names, pattern = crawler_index()
    agent = _PEOPLE.sub("", user_agent)
    for at in range(len(agent) - _KEY + 1):
        if (listed := names.get(agent[at : at + _KEY])) and agent.startswith(listed, at):
            return True
    return bool(pattern.search(agent))
