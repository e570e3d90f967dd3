"""The query of a video player's VAST request, read as a page view of one ad break."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any
from urllib.parse import parse_qsl

from msgspec import Meta

from adserver.campaigns.inventory import PageView
from adserver.core.fields import Name, Record
from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert

MAX_ADS = 10
LABEL_PREFIX = "t."

QUERY = {
    "slot": "Required. The placement's name, for floors and reports.",
    "ads": f"How many ads the break has, from 1 (the default) to {MAX_ADS}.",
    "min_duration": "Of each ad, in seconds.",
    "max_duration": "Of each ad, in seconds.",
    "skippable": "1 if every ad must be skippable, 0 if none may be.",
    "skip_after": "Makes every ad skippable after this many seconds.",
    "mimes": "The media types that the player takes, with commas between.",
    "width": "Of the player.",
    "height": "Of the player.",
    "start_delay": "0 before the content, -1 during it, -2 after it, or the second.",
    "plcmt": "OpenRTB's kind of placement: 1 for in-stream.",
    "url": "The page.",
    "user": "A key for frequency caps.",
    "gdpr": "1 if the GDPR applies, 0 if not.",
    "gdpr_consent": "The TC string.",
    "us_privacy": "The US privacy string.",
    "gpp": "The GPP string.",
    "gpp_sid": "Its sections, with commas between.",
    "coppa": "1 for content that is meant for children.",
    "gpc": "1 for Global Privacy Control.",
    "dnt": "1 for Do Not Track.",
}

_NUMBERS = "min_duration", "max_duration", "skip_after", "width", "height", "start_delay", "plcmt"
# A start may be -1. A limit of -1 is refused, since dropping it would let any ad in.
_TAKEN_AS_WRITTEN = "start_delay", "min_duration", "max_duration", "ads"
_PRIVACY_STRINGS = {
    "gdpr_consent": "consent",
    "consent": "consent",
    "us_privacy": "us_privacy",
    "gpp": "gpp",
}
_FLAGS = {"1": True, "true": True, "0": False, "false": False}
_UNFILLED_MACRO = re.compile(r"\[[A-Z_]+\]|\$?\{[\w.]+\}|%%\w+%%")
_INTEGER = re.compile(r"-?[0-9]{1,9}")
_MOST_FIELDS = 512


class _Break(Record, frozen=True):
    """The ad break that a player asks for: its name, and how many ads it has."""

    slot: Name
    ads: Annotated[int, Meta(ge=1, le=MAX_ADS)] = 1


def page_view(query_string: str) -> PageView:
    """The page view that a VAST query asks for, with a slot for each ad of the break.

    Players add parameters of their own, so an unknown one is ignored.
    """
    given, targeting = _fields(query_string)
    page = {"slots": _slots(given), "targeting": targeting, "privacy": _privacy(given) or None}
    page |= _pick(given, ["url", "user"], str)
    try:
        return convert(page, PageView)
    except InvalidInputError as error:  # Name the field as the query does.
        field = re.sub(r"^(slots\[\d+\]\.video|privacy)\.", "", error.field)
        field = field.replace("targeting.", LABEL_PREFIX, 1)
        raise InvalidInputError(field, error.cause) from None


def _slots(given: dict[str, str]) -> list[dict[str, Any]]:
    fields = _pick(given, ["slot"], str) | _pick(given, ["ads"], _number)
    ad_break = convert(fields, _Break)

    video = _pick(given, _NUMBERS, _number)
    video |= _pick(given, ["skippable"], _flag)
    video |= _pick(given, ["mimes"], lambda text: re.findall(r"[^,\s]+", text))
    if ad_break.ads == 1:
        return [{"id": ad_break.slot, "video": video}]

    video["pod"] = ad_break.slot
    ids = (f"{ad_break.slot[:120]}-{number}" for number in range(1, ad_break.ads + 1))
    return [{"id": each, "name": ad_break.slot, "video": video} for each in ids]


def _fields(query_string: str) -> tuple[dict[str, str], dict[str, list[str]]]:
    """A query's parameters, and apart from them its labels."""
    try:
        pairs = parse_qsl(query_string, max_num_fields=_MOST_FIELDS)
    except ValueError:
        raise InvalidInputError("query", f"has more than {_MOST_FIELDS} fields") from None

    given: dict[str, str] = {}
    targeting: dict[str, list[str]] = {}
    for key, value in pairs:
        if _UNFILLED_MACRO.fullmatch(value):
            continue  # A macro that the player does not know.
        if key.startswith(LABEL_PREFIX):
            targeting.setdefault(key.removeprefix(LABEL_PREFIX), []).append(value)
        elif not _is_unknown(key, value):
            given[key] = value
    return given, targeting


def _is_unknown(key: str, value: str) -> bool:
    """Whether a value only says that the player has none to give.

    VAST has players write -1 or -2 for a value that they lack, or may not share.
    """
    if key in ("width", "height") and value == "0":  # The player has not been laid out yet.
        return True
    return value in ("-1", "-2") and key not in _TAKEN_AS_WRITTEN


def _privacy(given: dict[str, str]) -> dict[str, Any]:
    return (
        {name: given[key] for key, name in _PRIVACY_STRINGS.items() if key in given}
        | _pick(given, ["gdpr", "coppa", "gpc", "dnt"], _flag)
        | _pick(given, ["gpp_sid"], lambda text: list(map(_number, re.split("[,_]", text))))
    )


def _pick(given: dict[str, str], keys: Iterable[str], read: Callable[[str], Any]) -> dict[str, Any]:
    """Those of the keys that are given, each with its value as `read` parses it."""
    return {key: read(given[key]) for key in keys if key in given}


def _number(text: str) -> int | str:
    """The integer in a text. Other text is passed on as it is, for the schema to refuse."""
    return int(text) if _INTEGER.fullmatch(text) else text


def _flag(text: str) -> bool | str:
    return _FLAGS.get(text.lower(), text)
