"""The answer of `/v1/explain`: why each contract would or would not get each slot of a page."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.eligibility import Check, failed
from adserver.core.engine import Engine
from adserver.core.matching import Offer
from adserver.core.money import MAX_MICROS, to_cpm
from adserver.core.page import BaseSlot
from adserver.core.quote import Award, Quote
from adserver.core.targeting import mask_of_flags

_RIVAL_ON_PAGE = "advertiser_or_category_on_page"


def explain(engine: Engine, quote: Quote, offers: Sequence[Offer]) -> list[dict[str, Any]]:
    """An explanation of each slot, for the decision that `offers` would lead to. Books nothing."""
    catalog = engine.books.catalog
    awards = engine.choose(quote, offers).awards
    rivalry = catalog.rivalry(quote.now)
    winners = [catalog.position[award.contract.id] for award in awards if award.contract]
    has_rival = np.isin(rivalry, rivalry[winners]).tolist()
    return [
        {
            "slot": slot.id,
            "reserve": None if floor is None else to_cpm(floor),
            "source": award.source,
            "contract": award.contract_id,
            "contracts": list(_rows(engine, quote, slot, candidates, award, has_rival)),
        }
        for slot, candidates, floor, award in zip(
            quote.view.slots, quote.candidates, quote.floors, awards, strict=True
        )
    ]


def _rows(
    engine: Engine,
    quote: Quote,
    slot: BaseSlot,
    candidates: Candidates,
    award: Award,
    has_rival: Sequence[bool],
) -> Iterator[dict[str, Any]]:
    """Each contract's row for one slot."""
    books = engine.books
    scores = engine.policy.scores(books, candidates, quote.now)
    indexes = {position: index for index, position in enumerate(candidates.positions.tolist())}
    is_sponsored = award.contract is not None and award.contract.share_of_voice
    sponsors = ("sponsored", 0) if is_sponsored else (_RIVAL_ON_PAGE, ~engine.shut_out(quote))
    of_terms = _checks_of_terms(books, quote, slot)
    of_page = [(limit, ~mask) for limit, mask in sorted(quote.barred.items(), reverse=True)]
    of_page.append(books.catalog.values_check(slot))

    for at, contract in enumerate(books.catalog.contracts):
        account = books.accounts[contract.id]
        index = indexes.get(at)
        row = {"id": contract.id, "eligible": index is not None, "beta": to_cpm(account.beta)}
        if contract.share_of_voice:
            reasons = failed([*of_terms, *of_page], at)
            row["eligible"] = not reasons
            turn = "won" if award.contract is contract else "not_its_turn"
            row["reason"] = reasons[0] if reasons else turn
        elif index is None:
            row["reason"] = failed([*of_terms, sponsors, *of_page], at)[0]
        else:
            score = scores.item(index)
            row["value"] = to_cpm(candidates.values.item(index) - account.shortfall)
            row["score"] = to_cpm(score) if abs(score) <= MAX_MICROS else None
            if award.contract is contract:
                row["reason"] = "won"
            elif score <= 0:
                row["reason"] = "ahead_of_schedule" if books.is_ahead(at) else "no_gain"
            elif award.offer:
                row["reason"] = "outbid"
            else:
                row["reason"] = _RIVAL_ON_PAGE if has_rival[at] else "outscored"
        yield row


def _checks_of_terms(books: Books, quote: Quote, slot: BaseSlot) -> list[Check]:
    """The checks of the contracts' own terms: eligibility, then hard caps and pacing."""
    at_goal = mask_of_flags(books.delivered >= books.catalog.capacities)
    return [
        *books.catalog.eligibility.checks(quote.view, slot, quote.now),
        ("hard_cap", ~(books.capped & at_goal)),
        ("ahead_of_schedule", ~books.capped),
    ]
