"""Find what a mistyped word was meant to be: a key, a label, a column or a contract's id."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_LONGEST_COMPARED = 64


def loose_spelling(text: str) -> str:
    """A text without case, accents, marks between words, or the zeros that spreadsheets change."""
    if number := re.fullmatch(r"0*(\d+)(?:[.,]0+|([.,]\d*[1-9])0*)?", text):
        return number[1] + (number[2] or "").replace(",", ".")
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return re.sub(r"[\s_'\u0300-\u036f]|(?<=[^\W\d])-", "", decomposed)


def closest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known word that is most like this one, if any has this much `likeness`, from 0 to 1."""
    by_spelling: dict[str, str] = {}
    for each in known:
        by_spelling.setdefault(loose_spelling(each[:_LONGEST_COMPARED]), each)

    spelling = loose_spelling(word[:_LONGEST_COMPARED])
    close = get_close_matches(spelling, by_spelling, n=1, cutoff=likeness)
    return by_spelling[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message, such as "; did you mean 'cpm'?". Empty if nothing is close."""
    meant = closest(word, known)
    return "" if meant is None else f"; did you mean {meant!r}?"


def listed(texts: Sequence[str]) -> str:
    """The first few of some texts, quoted for a message."""
    shown = ", ".join(map(repr, texts[:3]))
    if len(texts) > 3:
        return f"{shown} and {len(texts) - 3:,} more"
    return shown


def sentence(message: object) -> str:
    """A message with a capital letter and a full stop, unless it ends in a question."""
    text = str(message).rstrip(".")
    ending = "" if text.endswith("?") else "."
    return text[:1].upper() + text[1:] + ending
