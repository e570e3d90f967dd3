"""Which labels some traffic has, and which of them a contract may have meant."""

from collections import Counter
from collections.abc import Iterator, Sequence

from adserver.core.contract import BaseContract
from adserver.core.fields import Labels, labels
from adserver.core.page import BasePageView
from adserver.inputs.typos import closest, listed, loose_spelling

_MOST_KEYS = 500
_MOST_LABELS = 50_000  # Of a key that a contract looks at.
_MOST_OTHER_LABELS = 300
_MOST_COMPARED = 1000


class LabelCensus:
    """A count of the labels that pages send. `source` is what its sentences call those pages."""

    def __init__(
        self,
        contracts: Sequence[BaseContract],
        source: str,
        *,
        ignore_case: bool,
        on_other_key: str = "",
    ) -> None:
        self._on_other_key = on_other_key  # Advice for when a contract seems to mean another key.
        self.source = source
        self._ignore_case = ignore_case
        self._wanted = {self._same(key) for c in contracts for each in c.conditions for key in each}
        self._seen: dict[str, Counter[str]] = {}
        self._alike: dict[str, dict[str, list[str]]] = {}

    def note(self, view: BasePageView) -> None:
        """Count a page's labels, and those of its slots."""
        self._count(view.targeting)
        for slot in view.slots:
            if slot.targeting:
                self._count(slot.targeting)

    def _count(self, attributes: Labels) -> None:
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

    def near_misses(self, contract: BaseContract) -> Iterator[str]:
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
                return f"{says}, which {self.source} has, but never with the rest of its terms"
            common = [label for label, _ in seen.most_common(_MOST_COMPARED)]
            close = filter(None, [closest(wanted[0], common)])
            return f"{says}, and {self.source} has {listed(list(dict.fromkeys([*close, *common])))}"
        holding = (k for k, seen in self._seen.items() if not seen.keys().isdisjoint(wanted))
        containing = (k for k in self._seen if loose_spelling(key) in loose_spelling(k))
        others = [*holding, *containing, *filter(None, [closest(key, self._seen)])]
        hint = f"; is it {others[0]!r}?{self._on_other_key}" if others else ""
        return f"{says}, and {self.source} has no key {key!r}{hint}"

    def _misspelled(self, key: str, wanted: list[str]) -> str | None:
        if (same := self._same(key)) not in self._seen:
            twins = (given for given in self._seen if loose_spelling(given) == loose_spelling(key))
            twin = next(twins, None)
            return (
                twin and f"it has the key {key!r}, and {self.source} has {twin!r}{_cure(key, twin)}"
            )
        if same not in self._alike:
            self._alike[same] = {}
            for label in self._seen[same]:
                self._alike[same].setdefault(loose_spelling(label), []).append(label)
        matching = set(map(self._same, wanted))
        for label in wanted:
            for twin in self._alike[same].get(loose_spelling(label), ()):
                if self._same(twin) not in matching:
                    return (
                        f"it has {key} = {label!r}, "
                        f"and {self.source} has {twin!r}{_cure(label, twin)}"
                    )
        return None

    def _same(self, text: str) -> str:
        return text.casefold() if self._ignore_case else text


def _cure(ours: str, theirs: str) -> str:
    return " (ignore_case would match them)" if ours.casefold() == theirs.casefold() else ""
