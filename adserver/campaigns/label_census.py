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
        self._wanted_keys = {
            self._folded(key) for c in contracts for each in c.conditions for key in each
        }
        self._seen: dict[str, Counter[str]] = {}  # The labels of each key.
        self._alike: dict[str, dict[str, list[str]]] = {}  # The same, by their loose spelling.

    def note(self, view: BasePageView) -> None:
        """Count a page's labels, and those of its slots."""
        self._count(view.targeting)
        for slot in view.slots:
            if slot.targeting:
                self._count(slot.targeting)

    def _count(self, attributes: Labels) -> None:
        if not self._wanted_keys:
            return
        for given, value in attributes.items():
            key = given.casefold() if self._ignore_case else given
            if (seen := self._seen.get(key)) is None:
                if len(self._seen) >= _MOST_KEYS and key not in self._wanted_keys:
                    continue
                seen = self._seen[key] = Counter()
            if isinstance(value, str) and value in seen:
                seen[value] += 1
            elif len(seen) < (_MOST_LABELS if key in self._wanted_keys else _MOST_OTHER_LABELS):
                seen.update(labels(value))

    def near_misses(self, contract: BaseContract) -> Iterator[str]:
        """A sentence for each key or label that pages spell slightly unlike the contract."""
        for condition in contract.conditions:
            for key, accepted in condition.items():
                if miss := self._misspelled(key, labels(accepted)):
                    yield miss

    def nearest(self, key: str, wanted: list[str]) -> str:
        """A sentence on why a key of a contract's targeting failed, and what pages send."""
        if miss := self._misspelled(key, wanted):
            return miss
        says = f"it wants {key} = {listed(wanted)}"

        if seen := self._seen.get(self._folded(key)):
            if not set(map(self._folded, seen)).isdisjoint(map(self._folded, wanted)):
                return f"{says}, which {self.source} has, but never with the rest of its terms"
            common = [label for label, _ in seen.most_common(_MOST_COMPARED)]
            close = filter(None, [closest(wanted[0], common)])
            examples = list(dict.fromkeys([*close, *common]))
            return f"{says}, and {self.source} has {listed(examples)}"

        holding = (k for k, seen in self._seen.items() if not seen.keys().isdisjoint(wanted))
        containing = (k for k in self._seen if loose_spelling(key) in loose_spelling(k))
        others = [*holding, *containing, *filter(None, [closest(key, self._seen)])]
        hint = f"; is it {others[0]!r}?{self._on_other_key}" if others else ""
        return f"{says}, and {self.source} has no key {key!r}{hint}"

    def _misspelled(self, key: str, wanted: list[str]) -> str | None:
        """A sentence on how pages spell this key or one of these labels, if they differ."""
        folded_key = self._folded(key)
        if folded_key not in self._seen:
            twins = (given for given in self._seen if loose_spelling(given) == loose_spelling(key))
            twin = next(twins, None)
            if not twin:
                return None
            return f"it has the key {key!r}, and {self.source} has {twin!r}{_case_hint(key, twin)}"

        if folded_key not in self._alike:
            self._alike[folded_key] = {}
            for label in self._seen[folded_key]:
                self._alike[folded_key].setdefault(loose_spelling(label), []).append(label)

        matching = set(map(self._folded, wanted))
        for label in wanted:
            for twin in self._alike[folded_key].get(loose_spelling(label), ()):
                if self._folded(twin) not in matching:
                    return (
                        f"it has {key} = {label!r}, "
                        f"and {self.source} has {twin!r}{_case_hint(label, twin)}"
                    )
        return None

    def _folded(self, text: str) -> str:
        return text.casefold() if self._ignore_case else text


def _case_hint(ours: str, theirs: str) -> str:
    return " (ignore_case would match them)" if ours.casefold() == theirs.casefold() else ""
