"""The routes that manage contracts."""

from typing import Any

import msgspec

from adserver.campaigns.records import ContractRecord
from adserver.core.contract import Contract
from adserver.validation import convert, decode_json
from adserver.web.http import Request, Response, json_response
from adserver.web.route import Route, Services


async def index(services: Services, request: Request) -> Response:
    return json_response(
        {"contracts": [_shown(record) for record in await services.node.contracts.all()]}
    )


async def create(services: Services, request: Request) -> Response:
    record = await services.node.contracts.create(convert(_fields(request), Contract))
    return json_response(await _saved(services, record), 201)


async def show(services: Services, request: Request) -> Response:
    return json_response(_shown(await services.node.contracts.get(request.parameter)))


async def change(services: Services, request: Request) -> Response:
    whole = request.method == "PUT"
    record = await services.node.contracts.change(request.parameter, _fields(request), whole=whole)
    return json_response(await _saved(services, record))


async def archive(services: Services, request: Request) -> Response:
    return json_response(
        _shown(await services.node.contracts.change(request.parameter, {"status": "archived"}))
    )


_EVERY, _ONE = "/v1/contracts", "/v1/contracts/{id}"
ROUTES = [
    Route("GET", _EVERY, index, "trusted", "List the contracts", gives=dict),
    Route("POST", _EVERY, create, "trusted", "Create a contract", Contract, dict, status=201),
    Route("GET", _ONE, show, "trusted", "Show a contract", gives=dict),
    Route("PUT", _ONE, change, "trusted", "Replace a contract's terms", Contract, dict),
    Route("PATCH", _ONE, change, "trusted", "Change some terms, or pause", dict, dict),
    Route("DELETE", _ONE, archive, "trusted", "Archive a contract", gives=dict),
]


async def _saved(services: Services, record: ContractRecord) -> dict[str, Any]:
    warnings = await services.node.reports.warnings(only=record.contract.id)
    return _shown(record) | ({"warnings": warnings} if warnings else {})


def _shown(record: ContractRecord) -> dict[str, Any]:
    terms: dict[str, Any] = msgspec.to_builtins(record.contract)
    return terms | {
        "status": record.contract.status,
        "owner": record.owner,
        "creative_ids": record.creative_ids,
    }


def _fields(request: Request) -> dict[str, Any]:
    fields = decode_json(request.content(), dict)
    for shown_only in (
        "owner",
        "creative_ids",
        "warnings",
    ):  # So that what GET gave can be sent back.
        fields.pop(shown_only, None)
    return fields
