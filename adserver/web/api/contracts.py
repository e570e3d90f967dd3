"""The routes that manage contracts."""

import asyncio
from typing import Any

import msgspec
from msgspec import Raw

from adserver.campaigns.contract import SHOWN_ONLY, Contract
from adserver.campaigns.records import ContractRecord, no_contract
from adserver.inputs.validation import convert, decode_json
from adserver.web.http import Request, Response, json_response
from adserver.web.route import Route, Services
from adserver.web.users.roles import Caller


async def index(services: Services, request: Request) -> Response:
    """List the contracts that the caller may see."""
    records = await services.node.contracts.all()
    who = request.who
    ignore_case = services.node.context.config.ignore_case

    def listing() -> list[Raw]:
        own = (r for r in records if who.sees_contract(r.contract, ignore_case=ignore_case))
        return [Raw(msgspec.json.encode(_as_json(record, who))) for record in own]

    return json_response({"contracts": await asyncio.to_thread(listing)})


async def create(services: Services, request: Request) -> Response:
    """Create a contract from the body, and answer with it and any warnings about it."""
    who = request.who
    contract = await asyncio.to_thread(
        convert, _posted_terms(request), Contract
    )  # It may read a zone.
    record = await services.node.contracts.create(contract, by=who.name)
    return json_response(await _with_warnings(services, record, who), 201)


async def show(services: Services, request: Request) -> Response:
    """Answer with the terms and status of the contract in the path."""
    record = await named_contract(services, request)
    return json_response(_as_json(record, request.who))


async def change(services: Services, request: Request) -> Response:
    """Replace a contract's terms (PUT) or some of them (PATCH), and answer as `create` does."""
    whole = request.method == "PUT"
    who = request.who
    contracts = services.node.contracts
    record = await contracts.change(
        request.parameter, _posted_terms(request), whole=whole, by=who.name
    )
    return json_response(await _with_warnings(services, record, who))


async def archive(services: Services, request: Request) -> Response:
    """Archive the contract in the path. Nothing is deleted."""
    contracts = services.node.contracts
    who = request.who
    record = await contracts.change(request.parameter, {"status": "archived"}, by=who.name)
    return json_response(_as_json(record, who))


async def named_contract(services: Services, request: Request) -> ContractRecord:
    """The record of the contract in the path. Raises NotFoundError if there is none.

    To an advertiser, another's contract is no different from none.
    """
    record = await services.node.contracts.get(request.parameter)
    ignore_case = services.node.context.config.ignore_case
    if not request.who.sees_contract(record.contract, ignore_case=ignore_case):
        raise no_contract(request.parameter)
    return record


_LIST_PATH = "/v1/contracts"
_ITEM_PATH = "/v1/contracts/{id}"
ROUTES = [
    Route("GET", _LIST_PATH, index, "private", "List the contracts", gives=dict),
    Route("POST", _LIST_PATH, create, "private", "Create a contract", Contract, dict, status=201),
    Route("GET", _ITEM_PATH, show, "private", "Show a contract", gives=dict),
    Route("PUT", _ITEM_PATH, change, "private", "Replace a contract's terms", Contract, dict),
    Route("PATCH", _ITEM_PATH, change, "private", "Change some terms, or pause", dict, dict),
    Route("DELETE", _ITEM_PATH, archive, "private", "Archive a contract", gives=dict),
]


async def _with_warnings(services: Services, record: ContractRecord, who: Caller) -> dict[str, Any]:
    warnings = await services.node.reports.warnings(only=record.contract.id)
    answer = _as_json(record, who)
    if warnings:
        answer["warnings"] = warnings
    return answer


def _as_json(record: ContractRecord, who: Caller) -> dict[str, Any]:
    terms: dict[str, Any] = msgspec.to_builtins(record.contract)
    if who.advertiser:
        terms.pop("shortfall_cpm", None)  # The publisher's own, and part of its floors.
    return terms | {
        "status": record.contract.status,
        "owner": record.owner,
        "creative_ids": record.creative_ids,
    }


def _posted_terms(request: Request) -> dict[str, Any]:
    fields = decode_json(request.content(), dict)
    for read_only in SHOWN_ONLY:
        fields.pop(read_only, None)
    return fields
