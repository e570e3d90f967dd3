"""The OpenAPI document, made from the routes and the types that validate their messages."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from adserver.web.http import JSON, Refusal
from adserver.web.route import Route


def openapi_document(routes: Sequence[Route]) -> dict[str, Any]:
    """The OpenAPI 3.1 description of the routes, ready to be encoded as JSON."""
    mentioned = [kind for route in routes for kind in (route.takes, route.gives)]
    types = [kind for kind in mentioned if isinstance(kind, type)]
    kinds = list(dict.fromkeys([Refusal, *types]))
    schemas, components = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    # A sponsorship's goal reads as 0, which is said by leaving it out and may not be sent.
    del components["Contract"]["properties"]["impressions"]["default"]
    schema_of = dict(zip(kinds, schemas, strict=True))

    def content(kind: type | str) -> dict[str, Any]:
        if isinstance(kind, str):  # A media type.
            return {"content": {kind: {}}}
        return {"content": {JSON: {"schema": schema_of[kind]}}}

    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        success = {"description": route.summary}
        if route.gives:
            success |= content(route.gives)
        security: list[dict[str, Any]] = [{"token": []}]
        if route.access != "private":
            security.append({})  # The token is optional.

        operation: dict[str, Any] = {
            "summary": route.summary,
            "security": security,
            "parameters": _parameters(route),
            "responses": {
                str(route.status): success,
                "default": {"description": "A refusal, with its cause", **content(Refusal)},
            },
        }
        if route.takes:
            operation["requestBody"] = {"required": True, **content(route.takes)}
        paths.setdefault(route.path, {})[route.method.lower()] = operation

    # Python's \Z is $ in JSON Schema's regular expressions.
    portable = msgspec.json.decode(msgspec.json.encode(components).replace(rb"\\Z", b"$"))
    return {
        "openapi": "3.1.0",
        "info": {"title": "adserver", "version": version("adserver")},
        "servers": [{"url": "."}],
        "paths": paths,
        "components": {
            "schemas": portable,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _parameters(route: Route) -> list[dict[str, Any]]:
    text = {"type": "string"}
    in_path = [
        {"name": name, "in": "path", "required": True, "schema": text}
        for name in re.findall(r"\{(\w+)\}", route.path)
    ]
    in_query = [
        {"name": name, "in": "query", "description": about, "schema": text}
        for name, about in route.query.items()
    ]
    return [*in_path, *in_query]
