"""The page that lists contracts, with the search and the rows that other pages use too."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from adserver.campaigns.records import ContractRecord
from adserver.web.console import wording
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response

_STATES = {
    "": "Not archived",
    "running": "Running",
    "at_risk": "At risk",
    "scheduled": "Scheduled",
    "paused": "Paused",
    "ended": "Ended",
    "archived": "Archived",
    "all": "All",
}
_ORDERS: dict[str, tuple[str, Callable[[ContractRecord], Any]]] = {
    "": ("Newest first", lambda record: -record.rank),
    "name": ("By name", lambda record: record.contract.id.casefold()),
    "end": ("By end", lambda record: record.contract.flight[1]),
}


async def show(console: ConsoleRequest) -> Response:
    """The page that lists the contracts which the query's search and state select."""
    state = console.query.get("state", "")
    _, sort_key = _ORDERS.get(console.query.get("order", ""), _ORDERS[""])
    found = await find(console, state, sort_key)
    paging = console.paging(len(found))
    return await console.page(
        "contracts",
        rows=await rows_of(console, found[paging.rows]),
        paging=paging,
        states=_STATES,
        orders={name: label for name, (label, _) in _ORDERS.items()},
    )


async def find(
    console: ConsoleRequest, state: str, order: Callable[[ContractRecord], Any] = _ORDERS[""][1]
) -> list[ContractRecord]:
    """The contracts in a state that the caller may see, within the query's `q` and `advertiser`.

    `state` is a key of `_STATES`. The empty one means all that are not archived.
    """
    context = console.node.context
    who = console.who
    records = context.ledger.contracts.records
    now = context.clock()

    words = console.query.get("q", "").casefold().split()
    advertiser = console.query.get("advertiser")
    if not state:
        states = set(_STATES) - {"archived"}
    elif state == "at_risk":
        states = {"running"}
    else:
        states = {state}

    def matches(record: ContractRecord) -> bool:
        contract = record.contract
        text = f"{contract.id} {contract.advertiser or ''} {contract.category or ''}".casefold()
        return (
            (state == "all" or wording.state(contract, now) in states)
            and who.sees_contract(contract, ignore_case=context.config.ignore_case)
            and all(word in text for word in words)
            and (not advertiser or advertiser.casefold() == contract.advertiser_name.casefold())
        )

    found = await asyncio.to_thread(lambda: sorted(filter(matches, records.values()), key=order))
    return await at_risk(console, found) if state == "at_risk" else found


async def at_risk(
    console: ConsoleRequest, records: Sequence[ContractRecord]
) -> list[ContractRecord]:
    """Those of the contracts that are running, and will fall short at their present rate."""
    risky = await console.node.reports.at_risk()
    return [record for record in records if record.contract.id in risky]


async def rows_of(
    console: ConsoleRequest, records: Sequence[ContractRecord]
) -> list[dict[str, Any]]:
    """A table row for each contract: its figures, with its state, flight and price in words."""
    contracts = [record.contract for record in records]
    now = console.node.context.clock()
    rows = await console.node.reports.contract_rows(
        [contract.id for contract in contracts], for_advertiser=bool(console.who.advertiser)
    )
    return [
        row
        | {
            "editable": record.owner == "api" and console.may("/contracts/{id}"),
            "state": wording.state(record.contract, now),
            "flight": wording.flight(record.contract, console.zone),
            "price": wording.price(record.contract),
        }
        for record, row in zip(records, rows, strict=True)
    ]
