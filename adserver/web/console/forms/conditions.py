"""Targeting as text: one key a line, as in `region = north, east` or `section != obituaries`.

Whatever looks like another operator is refused, where it would otherwise become part of a key or
a label that no page ever sends. Text in double quotes is taken as it stands.
"""

import re
from typing import NamedTuple, TypeAlias

from adserver.core.fields import Targeting, canonical, labels

Wanted: TypeAlias = dict[str, list[str]]

_LONGEST_TEXT = 200_000
_QUOTED = r'"(?:[^"]|"")*+"'
_LINE = re.compile(rf"(?:{_QUOTED}|[^\n])+")
_CONDITION = re.compile(rf'\s*+({_QUOTED}\s*+|[^=!≠"]*+)(==?|!=|≠)(.*)', re.DOTALL)
_LABEL = re.compile(rf"\s*+({_QUOTED})\s*+(?:,|\Z)|([^,]*+)(?:,|\Z)")
_ODD_KEY = re.compile(r"[<>~^$*|&(),;]|\A-|[-+:]\Z|\Anot\s|\s(not|is|in)\Z", re.IGNORECASE)
_ODD_LABEL = re.compile(r"""[=≠*|;]|\A[!<>~^\[({"“„\u2018]|\A'.*'\Z|\Anot\s""", re.IGNORECASE)


class Conditions(NamedTuple):
    equal: Wanted
    unequal: Wanted


def parse(text: str) -> Conditions:
    """Raises ValueError, in words for whoever typed it."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"Is longer than {_LONGEST_TEXT:,} characters.")
    found = Conditions({}, {})
    for line in filter(str.strip, _LINE.findall(text)):
        match = _CONDITION.fullmatch(line)
        key = match[1].strip() if match else ""
        accepted = _labels(match[3]) if match else []
        if not (match and key and accepted) or (key[0] != '"' and _ODD_KEY.search(key)):
            raise ValueError(
                f"“{line.strip()[:64]}” is not understood. Write one key a line, as in "
                "region = north, east or section != obituaries. There are no other operators."
            )
        side = found.equal if match[2][0] == "=" else found.unequal
        side.setdefault(_unquoted(key), []).extend(map(canonical, accepted))
    return found


def _labels(text: str) -> list[str]:
    found = []
    for quoted, plain in _LABEL.findall(text):
        if _ODD_LABEL.search(plain := plain.strip()):
            raise ValueError(
                f"“{plain[:64]}” looks like a pattern or a second condition. Labels match exactly: "
                "put commas between them, and each key on its own line. If pages really send this "
                "label, put it in double quotes."
            )
        if quoted or plain:
            found.append(_unquoted(quoted) if quoted else plain)
    return found


def add_all(wanted: Wanted, more: Wanted) -> None:
    for key, accepted in more.items():
        wanted[key] = list(dict.fromkeys([*wanted.get(key, ()), *accepted]))


def as_wanted(targeting: Targeting) -> Wanted:
    return {key: labels(accepted) for key, accepted in targeting.items()}


def as_text(wanted: Wanted) -> str:
    return "\n".join(line(key, accepted) for key, accepted in wanted.items() if accepted)


def line(key: str, accepted: list[str]) -> str:
    plain_key = key and key == key.strip() and not re.search(r'[=!≠"\r\n]', key)
    listed = (
        _quoted(label) if _ODD_LABEL.search(label) or re.search(r'[,"\r\n]|\A\Z', label) else label
        for label in accepted
    )
    return (
        f"{key if plain_key and not _ODD_KEY.search(key) else _quoted(key)} = {', '.join(listed)}"
    )


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if text.startswith('"') else text
