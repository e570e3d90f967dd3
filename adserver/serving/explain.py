"""Why each contract would or would not get each slot."""

from collections.abc import Sequence
from typing import Any

from adserver.core.contract import Contract
from adserver.core.eligibility import Check
from adserver.core.engine import Engine
from adserver.core.matching import Offer
from adserver.core.money import MAX_MICROS, to_cpm
from adserver.core.page import Slot
from adserver.core.quote import Award, Quote
from adserver.core.targeting import mask_from

_RIVAL_ON_PAGE = "advertiser_or_category_on_page"


def explain(engine: Engine, quote: Quote, offers: Sequence[Offer]) -> list[dict[str, Any]]:
    """One entry a slot, for the decision that `offers` would lead to. Books nothing."""
    books, catalog = engine.books, engine.books.catalog
    awards = engine.choose(quote, offers).awards
    rivalry = catalog.rivalry(quote.now)
    on_page = {rivalry[catalog.position[a.contract.id]] for a in awards if a.contract}
    rivals, slots = engine.shut_out(quote), []
    for slot, found, floor, award in zip(
        quote.view.slots, quote.candidates, quote.floors, awards, strict=True
    ):
        scores = engine.policy.scores(books, found, quote.now)
        places = {position: place for place, position in enumerate(found.positions.tolist())}
        sponsored = award.contract is not None and award.contract.share_of_voice
        sponsors = [("sponsored", 0)] if sponsored else [(_RIVAL_ON_PAGE, ~rivals)]
        checks, rows = _checklist(engine, quote, slot), []
        for position, contract in enumerate(catalog.contracts):
            account, place = books.accounts[contract.id], places.get(position)
            row = {"id": contract.id, "eligible": place is not None, "beta": to_cpm(account.beta)}
            if contract.share_of_voice:
                failed = _why_ineligible(checks, position, quote)
                named = slot.values is None or contract.id in slot.values
                row["eligible"] = named and failed is None
                turn = "won" if award.contract is contract else "not_its_turn"
                row["reason"] = failed or (turn if named else "not_in_values")
            elif place is None:
                failed = _why_ineligible(checks + sponsors, position, quote)
                row["reason"] = failed or "not_in_values"
            else:
                score = scores.item(place)
                row["value"] = to_cpm(found.values.item(place) - account.shortfall)
                row["score"] = to_cpm(score) if abs(score) <= MAX_MICROS else None
                row["reason"] = _outcome(
                    contract, score, award, rival_on_page=rivalry[position] in on_page
                )
                ahead = books.limits[position] <= account.delivered < account.capacity
                if ahead and row["reason"] == "no_gain":
                    row["reason"] = "ahead_of_schedule"
            rows.append(row)
        slots.append(
            {
                "slot": slot.id,
                "reserve": None if floor is None else to_cpm(floor),
                "source": award.source,
                "contract": award.contract.id if award.contract else None,
                "contracts": rows,
            }
        )
    return slots


def _outcome(contract: Contract, score: float, award: Award, *, rival_on_page: bool) -> str:
    if award.contract is contract:
        return "won"
    if score <= 0:
        return "no_gain"
    if award.offer:
        return "outbid"
    return _RIVAL_ON_PAGE if rival_on_page else "outscored"


def _checklist(engine: Engine, quote: Quote, slot: Slot) -> list[Check]:
    books, catalog = engine.books, engine.books.catalog
    return [
        *catalog.eligibility.page_checks(quote.view.targeting, quote.now, slot.targeting),
        catalog.eligibility.slot_check(slot),
        ("hard_cap", ~(books.capped & mask_from(books.delivered >= catalog.capacities))),
        ("ahead_of_schedule", ~books.capped),
    ]


def _why_ineligible(checks: list[Check], position: int, quote: Quote) -> str | None:
    caps = [(cap, ~mask) for cap, mask in sorted(quote.barred.items(), reverse=True)]
    return next((why for why, passing in checks + caps if not passing >> position & 1), None)
