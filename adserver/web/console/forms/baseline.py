"""The baseline of a contract form, which lets two people edit one contract at once.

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
    """Digests of a contract's terms when its form was opened: as stored, and as in the form."""

    stored: dict[str, str]
    in_form: dict[str, str]

    @classmethod
    def of(cls, contract: Contract, terms: Values) -> Self:
        """The baseline of a form that was just filled in from `contract`, and holds `terms`."""
        return cls(_digests(msgspec.to_builtins(contract)), _digests(terms))

    @classmethod
    def read(cls, text: str | None) -> Self:
        """The baseline in a form's hidden field, as `str` wrote it.

        A form without digests changes every term, and conflicts with nobody.
        """
        baseline = cls({}, {})
        for word in (text or "").split():
            parts = word.split(":")
            if len(parts) == 3:
                term, stored, in_form = parts
                baseline.stored[term] = stored
                baseline.in_form[term] = in_form
        return baseline

    def __str__(self) -> str:
        return " ".join(f"{term}:{self.stored[term]}:{self.in_form[term]}" for term in self.stored)

    def edits(self, terms: Values, current: Contract) -> Values:
        """The terms that were typed over, with None for those that were cleared."""
        digests = _digests(terms)
        edits = {
            term: terms.get(term)
            for term in TERMS
            if term != "id" and digests[term] != self.in_form.get(term)
        }

        # A form tidies white space, which must not turn a creative into another one.
        originals = [creative.html for creative in current.creatives if creative.html]
        markup = {html.replace("\r\n", "\n").strip(): html for html in originals}
        for creative in edits.get("creatives") or ():
            if "html" in creative:
                creative["html"] = markup.get(creative["html"], creative["html"])
        return edits

    def conflicts(self, edits: Values, current: Contract) -> list[str]:
        """The edited terms that someone else has changed meanwhile, and to another value."""
        now = _digests(msgspec.to_builtins(current))
        # The default status is absent from a stored contract.
        mine = _digests(edits | {"status": None} if edits.get("status") == "active" else edits)
        return [
            term
            for term in edits
            if now[term] not in (self.stored.get(term, now[term]), mine[term])
        ]

    def acknowledge(self, terms: list[str], current: Contract) -> None:
        """Mark conflicts as shown, so that the next save writes whatever their fields hold."""
        now = _digests(msgspec.to_builtins(current))
        for term in terms:
            self.stored[term] = now[term]
            self.in_form[term] = "-"


def _digests(terms: Values) -> dict[str, str]:
    return {term: _digest(term, terms.get(term)) for term in TERMS}


def _digest(term: str, value: object) -> str:
    if term in ("targeting", "exclude") and isinstance(value, dict):  # Ticks come in any order.
        value = {
            key: sorted(labels, key=str) if isinstance(labels, list | tuple) else labels
            for key, labels in value.items()
        }
    encoded = msgspec.json.encode(value, order="sorted")
    return hashlib.sha256(encoded).hexdigest()[:12]
