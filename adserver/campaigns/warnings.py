"""Warnings about contracts and creatives that are valid, and probably not what was meant."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from adserver.campaigns.contract import Contract
from adserver.campaigns.creatives import Creative
from adserver.campaigns.formats import macros
from adserver.campaigns.overselling import oversold
from adserver.campaigns.records import ContractRecord
from adserver.core.catalog import Catalog
from adserver.core.fields import labels
from adserver.inputs.typos import suggestion

_MOST_HINTS = 5


def about_contracts(
    contracts: Sequence[Contract], now: float, *, ignore_case: bool, only: str | None = None
) -> list[str]:
    """The warnings about all contracts that are not archived, or `only` about one."""
    live = [contract for contract in contracts if contract.status != "archived"]
    warnings = oversold(live, now, only, ignore_case=ignore_case)
    for contract in live:
        if only in (None, contract.id):
            warnings += about_creatives(f"contract {contract.id!r}", contract.creatives)
            warnings += _outruns_its_pacing(contract)
    if not ignore_case:
        warnings += _spelled_two_ways(live, only)
    return warnings


def about_a_raised_price(record: ContractRecord) -> Iterator[str]:
    """A warning if a contract has delivered at a lower CPM than today's.

    An advertiser pays for its best impressions, so an adjustment on top would bill it twice.
    """
    contract = record.contract
    if contract.hard_cap or contract.status == "archived":
        return

    delivered_before = 0
    for past in record.past_terms:
        was_cheaper = past.terms.cpm is not None and past.terms.cpm < (contract.cpm or 0)
        if was_cheaper and past.counts.impressions > delivered_before:
            yield (
                f"impressions were delivered at a CPM of {past.terms.cpm:g}, below today's. Past "
                "its goal, the contract replaces them and bills the difference. If an adjustment "
                "bills that, tick “Never deliver more than the goal”, or it is billed twice"
            )
            return
        delivered_before = past.counts.impressions


def about_case(catalog: Catalog) -> list[str]:
    """Warnings of labels that pages have sent, and that would have matched in another case."""
    return [
        f"pages say {given!r} and a contract says {wanted!r}, which do not match; "
        "spell them alike, or set ignore_case"
        for given, wanted in catalog.case_mismatches()
    ]


def about_unseen_labels(
    contract: Contract, seen: Mapping[str, Sequence[tuple[str, float]]], ignore_case: bool
) -> Iterator[str]:
    """Warnings of keys and labels that no recent page sends. A mistyped one is valid too."""
    if not seen:
        return

    fold = str.casefold if ignore_case else str
    known = {fold(key): {fold(label) for label, _ in found} for key, found in seen.items()}
    for condition in (contract.targeting, contract.exclude):
        for key, accepted in list(condition.items())[:_MOST_HINTS]:
            if fold(key) not in known:
                yield f"no recent page was seen with the key {key!r}{suggestion(key, known)}"
                continue
            unseen = [each for each in labels(accepted) if fold(each) not in known[fold(key)]]
            for label in unseen[:_MOST_HINTS]:
                hint = suggestion(label, known[fold(key)])
                yield f"{key} = {label} is not among the labels seen most on recent pages{hint}"


def about_creatives(owner: str, creatives: Iterable[Creative]) -> Iterator[str]:
    """Warnings of unknown macros, and of click macros that lead nowhere.

    `owner` says whose the creatives are, such as "contract 'a'".
    """
    for number, creative in enumerate(creatives, 1):
        which = f"creative {number} of {owner}"
        texts = [*creative.ad_format.texts_with_macros(creative), creative.click_url]
        if unknown := macros.unknown_macros(" ".join(filter(None, texts))):
            listed = ", ".join(name[:64] for name in unknown[:5])
            yield f"{which} has unknown macros, which are sent as typed: {listed}"
        if macros.has_click_macro(creative.html or "") and not creative.landing_url():
            yield f"{which} has a click macro but no click_url, so clicks go uncounted"


def _outruns_its_pacing(contract: Contract) -> Iterator[str]:
    if contract.value_rules and contract.is_paced(by_default=False) and not contract.hard_cap:
        yield (
            f"contract {contract.id!r} has value rules, so better impressions may displace others "
            "and take it past its pacing; set hard_cap to prevent that"
        )


def _spelled_two_ways(contracts: Sequence[Contract], only: str | None) -> Iterator[str]:
    for key in ("advertiser", "category"):
        spellings: dict[str, set[str]] = {}
        for contract in contracts:
            if name := getattr(contract, key):
                spellings.setdefault(name.casefold(), set()).add(name)

        own = {getattr(contract, key) for contract in contracts if contract.id == only}
        for names in spellings.values():
            if len(names) > 1 and (only is None or names & own):
                yield (
                    f"the {key} is spelled {' and '.join(map(repr, sorted(names)))}, which count "
                    "as different ones; spell them alike, or set ignore_case"
                )
