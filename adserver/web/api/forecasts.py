"""The routes that forecast the delivery of contracts."""

from adserver.analysis.forecasts.request import read_draft
from adserver.campaigns.contract import Contract
from adserver.errors import OverloadedError
from adserver.web.http import HttpError, Request, Response, json_response
from adserver.web.route import Route, Services


async def forecast(services: Services, request: Request) -> Response:
    """Forecast the draft contract in the body (POST), or the signed contracts (GET)."""
    forecasts = services.node.forecasts
    try:
        if request.method == "POST":
            draft = read_draft(request.content())
            return json_response(await forecasts.for_draft(draft))
        return json_response(await forecasts.of_running())
    except OverloadedError as error:  # Not to be counted among refused page views.
        raise HttpError(503, str(error)) from None


_PATH = "/v1/forecast"
ROUTES = [
    Route("POST", _PATH, forecast, "private", "Forecast a draft contract", Contract, dict),
    Route("GET", _PATH, forecast, "private", "Forecast the signed contracts", gives=dict),
]
