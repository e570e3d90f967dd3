"""The OpenAPI document matches the routes."""

import re

import jsonschema
from openapi_spec_validator import validate

from tests.support.contracts import contract
from tests.support.servers import slot


async def test_the_openapi_document_matches_what_the_routes_do(serve):
    client = await serve(contracts=[contract("filed")])
    document = await client.ok("GET", "/openapi.json", {})
    validate(document)
    routes = client.server._router.routes
    assert document["paths"].keys() == {p for p in routes if not re.match("/dashboard|/openapi", p)}

    def conforms(data, part):
        jsonschema.validate(data, document | part["content"]["application/json"]["schema"])

    ad = await client.ad()
    bodies = {
        "/v1/decisions": {"slots": [slot()]},
        "/v1/explain": {"slots": [slot()]},
        "/v1/adjustments": {"contract": "filed", "amount": 1, "reason": "Agreed"},
    }
    urls = {
        "/v1/impressions/{ticket}": ad["impression_url"],
        "/v1/clicks/{ticket}": ad["click_url"],
        "/v1/report/statement": "/v1/report/statement?advertiser=filed",
        "/v1/vast": "/v1/vast?slot=a",
    }
    # These need an upload, a video or days of traffic, so here they show how they refuse.
    refusing = {"/v1/images/{name}", "/v1/playback/{ticket}", "/v1/forecast"}
    for path, operations in document["paths"].items():
        url = urls.get(path, path.replace("{id}", "a"))
        for method in {"get", "post", "put", "patch", "delete"} - operations.keys():
            assert (await client.call(method, url)).status == 405
        for method, operation in operations.items():
            body = bodies.get(path, contract()) if "requestBody" in operation else None
            if body:
                conforms(body, operation["requestBody"])
            stranger = await client.call(method, url, {}, json=body)
            assert (stranger.status == 401) == ({} not in operation["security"]), path
            if stranger.status == 401:
                conforms(stranger.data, operation["responses"]["default"])
            response = await client.call(method, url, json=body)
            refused = path in refusing and response.status in (404, 409)
            described = operation["responses"]["default" if refused else str(response.status)]
            assert response.content_type in described.get("content", [response.content_type])
            if response.content_type == "application/json":
                conforms(response.data, described)
