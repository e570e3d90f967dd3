"""Detection of crawlers by their user agent, from the `crawler-user-agents` list."""

import re
from collections import defaultdict
from functools import cache, lru_cache

# People's own programs and tests use these, so they get ads.
_TOOL_TAGS = {"http-library", "browser-automation"}
# Crawlers name themselves so before any list has them.
_CRAWLER_WORDS = (
    r"(?i:(?<!cu)bot\b|crawl|spider|slurp|scrapy|httrack|preview|lighthouse|inspectiontool)"
)
# Browsers and devices whose names hold a listed one.
_NOT_CRAWLERS = re.compile(
    r"Sogou\w*Browser|SogouMSE|SogouSearch|ViewSonic|Fever Build|DaumApps| Viber/"
)
_LINK_PREVIEWERS = re.compile(r"facebookexternalhit|meta-|WhatsApp|.*Google")
_REGEX_SYNTAX = re.compile(r"[][()|^$*+?.\\{}]")
_PREFIX_LENGTH = 3


@cache
def crawler_index() -> tuple[dict[str, tuple[str, ...]], re.Pattern[str]]:
    """The known crawlers: plain names by their first letters, and one pattern for the rest.

    The first call reads a file. One pattern for all 1,400 would take milliseconds for each new user
    agent.
    """
    from crawleruseragents import CRAWLER_USER_AGENTS_DATA

    names: defaultdict[str, tuple[str, ...]] = defaultdict(tuple)
    patterns = [_CRAWLER_WORDS]
    for crawler in CRAWLER_USER_AGENTS_DATA:
        tags = crawler.get("tags")
        if tags and _TOOL_TAGS.issuperset(tags):
            continue

        pattern = crawler["pattern"]
        name = re.sub(r"\\(\W)", r"\1", pattern)
        if len(name) < _PREFIX_LENGTH or _REGEX_SYNTAX.search(re.sub(r"\\\W", "", pattern)):
            patterns.append(pattern)
        else:
            names[name[:_PREFIX_LENGTH]] += (name,)
    return dict(names), re.compile("|".join(patterns))


def is_visitors_agent(user_agent: str) -> bool:
    """Whether a server's request bears a visitor's user agent, and not that of its own client."""
    if user_agent.startswith("Mozilla/"):
        return True
    return bool(re.search(_CRAWLER_WORDS, user_agent) or _LINK_PREVIEWERS.match(user_agent))


@lru_cache(maxsize=4096)
def is_crawler(user_agent: str) -> bool:
    """Whether a user agent is a listed crawler's, or has a word such as "bot" or "spider"."""
    names, pattern = crawler_index()
    agent = _NOT_CRAWLERS.sub("", user_agent)
    for at in range(len(agent) - _PREFIX_LENGTH + 1):
        listed = names.get(agent[at : at + _PREFIX_LENGTH])
        if listed and agent.startswith(listed, at):
            return True
    return bool(pattern.search(agent))
