"""Targeting as text: one key a line, as in `region = north, east` or `section != obituaries`.

Whatever looks like another operator is refused, where it would otherwise become part of a key or
a label that no page ever sends. Text in double quotes is taken as it stands.
"""

import re
from typing import NamedTuple, TypeAlias

from adserver.core.fields import Targeting, canonical, labels

LabelsByKey: TypeAlias = dict[str, list[str]]

_LONGEST_TEXT = 200_000
_QUOTED = r'"(?:[^"]|"")*+"'
_LINE = re.compile(rf"(?:{_QUOTED}|[^\n])+")
_CONDITION = re.compile(rf'\s*+({_QUOTED}\s*+|[^=!≠"]*+)(==?|!=|≠)(.*)', re.DOTALL)
_LABEL = re.compile(rf"\s*+({_QUOTED})\s*+(?:,|\Z)|([^,]*+)(?:,|\Z)")
_ODD_KEY = re.compile(r"[<>~^$*|&(),;]|\A-|[-+:]\Z|\Anot\s|\s(not|is|in)\Z", re.IGNORECASE)
_ODD_LABEL = re.compile(r"""[=≠*|;]|\A[!<>~^\[({"“„\u2018]|\A'.*'\Z|\Anot\s""", re.IGNORECASE)


class Conditions(NamedTuple):
    """Parsed targeting: the labels that were written after `=`, and those after `!=`."""

    equal: LabelsByKey
    unequal: LabelsByKey


def parse(text: str) -> Conditions:
    """The conditions in a text. Raises ValueError, in words for whoever typed it."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"Is longer than {_LONGEST_TEXT:,} characters.")

    found = Conditions({}, {})
    for line in filter(str.strip, _LINE.findall(text)):
        match = _CONDITION.fullmatch(line)
        key = match[1].strip() if match else ""
        accepted = _labels(match[3]) if match else []
        has_odd_key = not key.startswith('"') and _ODD_KEY.search(key)
        if not (match and key and accepted) or has_odd_key:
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
        plain = plain.strip()
        if _ODD_LABEL.search(plain):
            raise ValueError(
                f"“{plain[:64]}” looks like a pattern or a second condition. Labels match exactly: "
                "put commas between them, and each key on its own line. If pages really send this "
                "label, put it in double quotes."
            )
        if quoted or plain:
            found.append(_unquoted(quoted) if quoted else plain)
    return found


def add_all(wanted: LabelsByKey, more: LabelsByKey) -> None:
    """Add the labels of `more` to `wanted`, in order and without repeats."""
    for key, accepted in more.items():
        wanted[key] = list(dict.fromkeys([*wanted.get(key, ()), *accepted]))


def labels_by_key(targeting: Targeting) -> LabelsByKey:
    """A contract's targeting, with a list of labels for every key."""
    return {key: labels(accepted) for key, accepted in targeting.items()}


def as_text(wanted: LabelsByKey) -> str:
    """Labels as text that `parse` reads back, with a line for each key that has any."""
    return "\n".join(line(key, accepted) for key, accepted in wanted.items() if accepted)


def line(key: str, accepted: list[str]) -> str:
    """One key and its labels as a line of text, in quotes where `parse` needs them."""
    listed = ", ".join(map(_label_text, accepted))
    return f"{_key_text(key)} = {listed}"


def _key_text(key: str) -> str:
    is_plain = key and key == key.strip() and not re.search(r'[=!≠"\r\n]', key)
    return key if is_plain and not _ODD_KEY.search(key) else _quoted(key)


def _label_text(label: str) -> str:
    needs_quotes = _ODD_LABEL.search(label) or re.search(r'[,"\r\n]|\A\Z', label)
    return _quoted(label) if needs_quotes else label


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if text.startswith('"') else text
