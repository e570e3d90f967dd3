"""Which labels a trace has, and which of them a contract may have meant."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import islice

from adserver.core.contract import Contract
from adserver.core.fields import Labels, labels

_MOST_KEYS = 500
_MOST_LABELS = 50_000  # Of a key that a contract looks at.
_MOST_OTHER_LABELS = 300
_MOST_COMPARED = 1000


class Census:
    def __init__(self, contracts: Sequence[Contract], *, ignore_case: bool) -> None:
        self._ignore_case = ignore_case
        self._wanted = {self._same(key) for c in contracts for each in c.conditions for key in each}
        self._seen: dict[str, Counter[str]] = {}
        self._alike: dict[str, dict[str, list[str]]] = {}

    def note(self, attributes: Labels) -> None:
        for given, value in attributes.items() if self._wanted else ():
            key = given.casefold() if self._ignore_case else given
            if (seen := self._seen.get(key)) is None:
                if len(self._seen) >= _MOST_KEYS and key not in self._wanted:
                    continue
                seen = self._seen[key] = Counter()
            if isinstance(value, str) and value in seen:
                seen[value] += 1
            elif len(seen) < (_MOST_LABELS if key in self._wanted else _MOST_OTHER_LABELS):
                seen.update(labels(value))

    def near_misses(self, contract: Contract) -> Iterator[str]:
        """Keys and labels that differ from the contract's only in how they are written."""
        for condition in contract.conditions:
            for key, accepted in condition.items():
                if miss := self._misspelled(key, labels(accepted)):
                    yield miss

    def nearest(self, key: str, wanted: list[str]) -> str:
        """Why this key of a contract's targeting failed."""
        if miss := self._misspelled(key, wanted):
            return miss
        says = f"it wants {key} = {listed(wanted)}"
        if seen := self._seen.get(self._same(key)):
            if not set(map(self._same, seen)).isdisjoint(map(self._same, wanted)):
                return f"{says}, which the trace has, but never with the rest of its terms"
            common = [label for label, _ in seen.most_common(_MOST_COMPARED)]
            close = get_close_matches(wanted[0], common, n=1)
            return f"{says}, and the trace has {listed(list(dict.fromkeys([*close, *common])))}"
        holding = (k for k, seen in self._seen.items() if not seen.keys().isdisjoint(wanted))
        containing = (k for k in self._seen if _loosely(key) in _loosely(k))
        others = [*holding, *containing, *get_close_matches(key, self._seen, n=1)]
        hint = f"; is it {others[0]!r}? See --column" if others else ""
        return f"{says}, and the trace has no key {key!r}{hint}"

    def _misspelled(self, key: str, wanted: list[str]) -> str | None:
        if (same := self._same(key)) not in self._seen:
            twins = (given for given in self._seen if _loosely(given) == _loosely(key))
            twin = next(twins, None)
            return twin and f"it has the key {key!r}, and the trace has {twin!r}{_cure(key, twin)}"
        if same not in self._alike:
            self._alike[same] = {}
            for label in self._seen[same]:
                self._alike[same].setdefault(_loosely(label), []).append(label)
        matching = set(map(self._same, wanted))
        for label in wanted:
            for twin in self._alike[same].get(_loosely(label), ()):
                if self._same(twin) not in matching:
                    return (
                        f"it has {key} = {label!r}, and the trace has {twin!r}{_cure(label, twin)}"
                    )
        return None

    def _same(self, text: str) -> str:
        return text.casefold() if self._ignore_case else text


def listed(texts: Sequence[str]) -> str:
    shown = ", ".join(map(repr, islice(texts, 3)))
    return shown + (f" and {len(texts) - 3:,} more" if len(texts) > 3 else "")


def _loosely(text: str) -> str:
    """Without case, accents, marks between words, or the zeros that spreadsheets add and drop."""
    if number := re.fullmatch(r"0*(\d+)(?:[.,]0+|([.,]\d*[1-9])0*)?", text):
        return number[1] + (number[2] or "").replace(",", ".")
    return re.sub(
        r"[\s_'\u0300-\u036f]|(?<=[^\W\d])-", "", unicodedata.normalize("NFKD", text.casefold())
    )


def _cure(ours: str, theirs: str) -> str:
    return " (ignore_case would match them)" if ours.casefold() == theirs.casefold() else ""
