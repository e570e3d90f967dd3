"""Let two people edit one contract at once.

A form carries two digests of each term: as it was stored, and as the form showed it. Saving writes
only the terms that were typed over, and refuses those that someone else has changed as well.
"""

import hashlib
from typing import Self

import msgspec
from msgspec import Struct

from adserver.campaigns.contract import Contract
from adserver.web.console.forms.contract import TERMS
from adserver.web.console.forms.fields import Values


class FormBaseline(Struct):
    stored: dict[str, str]
    in_form: dict[str, str]

    @classmethod
    def of(cls, contract: Contract, terms: Values) -> Self:
        return cls(_digests(msgspec.to_builtins(contract)), _digests(terms))

    @classmethod
    def read(cls, text: str | None) -> Self:
        """A form without digests changes every term, and clashes with nobody."""
        triples = [parts for word in (text or "").split() if len(parts := word.split(":")) == 3]
        return cls({t: stored for t, stored, _ in triples}, {t: shown for t, _, shown in triples})

    def __str__(self) -> str:
        return " ".join(f"{term}:{self.stored[term]}:{self.in_form[term]}" for term in self.stored)

    def edits(self, terms: Values, current: Contract) -> Values:
        """The terms that were typed over, with None for those that were cleared."""
        digests = _digests(terms)
        edits = {t: terms.get(t) for t in TERMS if digests[t] != self.in_form.get(t) and t != "id"}
        # A form tidies white space, which must not turn a creative into another one.
        markup = {c.html.replace("\r\n", "\n").strip(): c.html for c in current.creatives if c.html}
        for creative in edits.get("creatives") or ():
            if "html" in creative:
                creative["html"] = markup.get(creative["html"], creative["html"])
        return edits

    def clashes(self, edits: Values, current: Contract) -> list[str]:
        now = _digests(msgspec.to_builtins(current))
        mine = _digests({term: value for term, value in edits.items() if value != "active"})
        return [
            term
            for term in edits
            if now[term] not in (self.stored.get(term, now[term]), mine[term])
        ]

    def acknowledge(self, terms: list[str], current: Contract) -> None:
        """Once these clashes have been shown, the next save writes whatever their fields hold."""
        now = _digests(msgspec.to_builtins(current))
        for term in terms:
            self.stored[term] = now[term]
            self.in_form[term] = "-"


def _digests(terms: Values) -> dict[str, str]:
    return {term: _digest(term, terms.get(term)) for term in TERMS}


def _digest(term: str, value: object) -> str:
    if term in ("targeting", "exclude") and isinstance(value, dict):  # Ticks come in any order.
        value = {
            k: sorted(v, key=str) if isinstance(v, list | tuple) else v for k, v in value.items()
        }
    return hashlib.sha256(msgspec.json.encode(value, order="sorted")).hexdigest()[:12]
