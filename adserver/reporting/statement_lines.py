"""Read from the store what a statement bills."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from adserver.campaigns.past_terms import Counts
from adserver.campaigns.records import ContractRecord
from adserver.reporting.adjustments import Adjustment
from adserver.reporting.days import Days
from adserver.reporting.statement import Biller, Line, Month, Usage
from adserver.reporting.steps import Steps

_CONTRACTS_AT_ONCE = 250


async def read_lines(
    biller: Biller,
    records: Sequence[ContractRecord],
    adjustments: Iterable[Adjustment],
    days: Days,
    steps: Steps,
) -> list[Line]:
    month, corrections, lines = biller.month, defaultdict(list), list[Line]()
    for each in adjustments:
        if month.first <= each.day <= month.last:
            corrections[each.contract].append(each)
    async for some in steps.split(records, _CONTRACTS_AT_ONCE):
        usage = await _usage(days, [record.contract.id for record in some], month)
        for record in some:
            lines += biller.lines(record, usage[record.contract.id])
            lines += map(biller.adjustment, corrections[record.contract.id])
    return lines


async def _usage(days: Days, contract_ids: Sequence[str], month: Month) -> dict[str, Usage]:
    """The days before the month are read only for contracts that have something in it."""
    usage = {name: Usage() for name in contract_ids}
    within = days.of_contracts(contract_ids, Counts._fields, month.first, month.last)
    active = sorted({name async for _, name, _ in within})
    async for day, name, counts in days.of_contracts(active, Counts._fields, date.min, month.last):
        usage[name].add(month, day, counts)
    return usage
