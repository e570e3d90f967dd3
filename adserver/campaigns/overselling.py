"""Point out sponsorships whose shares could add up to more than all of a slot's page views."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from msgspec.structs import replace

from adserver.campaigns.contract import Contract
from adserver.core.calendar import open_hours
from adserver.core.fields import Targeting, labels

_MOST_TRIES = 2000
_WHOLE = 1 + 1e-9  # A share of 100%, with room for rounding.


def oversold(
    contracts: Iterable[Contract], now: float, only: str | None = None, *, ignore_case: bool = False
) -> list[str]:
    """A warning for each group of sponsorships whose shares could pass 100%.

    With `only`, just the group of that contract.
    """
    live = [c for c in contracts if c.share_of_voice and c.status == "active" and c.flight[1] > now]
    if ignore_case:
        live = list(map(_casefolded, live))
    live.sort(key=lambda contract: -_share([contract]))

    warnings = []
    named = set()
    for contract in live:
        if only not in (None, contract.id) or contract.id in named:
            continue
        rivals = [other for other in live if other is not contract and _compete(contract, other)]
        groups = islice(_groups([contract], rivals), _MOST_TRIES)
        group = next((group for group in groups if _share(group) > _WHOLE), None)
        if group:
            named |= {each.id for each in group}
            names = ", ".join(sorted(repr(each.id) for each in group))
            warnings.append(
                f"the sponsorships {names} could want "
                f"{_share(group):.1%} of the same page views, and would then get less than their "
                "share_of_voice"
            )
    return warnings


def _groups(chosen: list[Contract], rivals: Sequence[Contract]) -> Iterator[list[Contract]]:
    """Groups in which every two compete, as far as they could still pass 100%."""
    yield chosen
    for at, rival in enumerate(rivals):
        if _share(chosen) + _share(rivals[at:]) <= _WHOLE or len(chosen) > 100:
            return
        remaining = [other for other in rivals[at + 1 :] if _compete(rival, other)]
        yield from _groups([*chosen, rival], remaining)


def _casefolded(contract: Contract) -> Contract:
    def fold(condition: Targeting) -> Targeting:
        return {key.casefold(): list(map(str.casefold, labels(v))) for key, v in condition.items()}

    return replace(
        contract,
        advertiser=contract.advertiser_name.casefold(),
        category=contract.category and contract.category.casefold(),
        targeting=fold(contract.targeting),
        exclude=fold(contract.exclude),
    )


def _share(contracts: Sequence[Contract]) -> float:
    return sum(contract.share_of_voice or 0 for contract in contracts)


def _compete(one: Contract, other: Contract) -> bool:
    """Whether two sponsorships could want the same page view, and could not both have it."""
    sizes = {creative.size_or_format for creative in one.creatives}
    same_slot = sizes & {creative.size_or_format for creative in other.creatives}
    same_advertiser = one.advertiser_name == other.advertiser_name
    same_category = one.category is not None and one.category == other.category
    at_once = max(one.flight[0], other.flight[0]) < min(one.flight[1], other.flight[1])
    return bool(same_slot or same_advertiser or same_category) and at_once and _overlap(one, other)


def _overlap(one: Contract, other: Contract) -> bool:
    """Whether a page with one label for each key, in some hour, could match both."""
    for key in one.targeting.keys() | other.targeting.keys():
        wanted = [set(labels(c.targeting[key])) for c in (one, other) if key in c.targeting]
        excluded = {label for c in (one, other) for label in labels(c.exclude.get(key, ()))}
        if not set.intersection(*wanted) - excluded:
            return False
    if not (one.dayparts and other.dayparts) or one.timezone != other.timezone:
        return True
    return open_hours(one.dayparts, "UTC").overlaps(open_hours(other.dayparts, "UTC"))
