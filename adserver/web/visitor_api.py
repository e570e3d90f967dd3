"""The routes that pages call: decisions, beacons and clicks."""

from time import perf_counter
from urllib.parse import quote

from adserver.core.page import PageView
from adserver.errors import OverloadedError, StoreError
from adserver.serving.ads import Decision
from adserver.serving.tracking import CLICK_PATH, IMPRESSION_PATH
from adserver.serving.visitor import Visitor
from adserver.validation import decode_json
from adserver.web.http import RefusalError, Request, Response, json_response, redirect, respond
from adserver.web.route import Route, Services

# A transparent GIF of one pixel.
_PIXEL = bytes.fromhex(
    "47494638396101000100800000000000ffffff21f90401000000002c00000000010001000002024401003b"
)


async def decide(services: Services, request: Request) -> Response:
    started = perf_counter()
    if services.node.decisions.admission.is_full():  # Before the body is even parsed.
        raise OverloadedError
    view = decode_json(request.content(), PageView)
    if not request.trusted:
        _refuse_trusted_fields(view)
    decision = await services.node.decisions.decide(
        view, services.callers.visitor(request), may_refuse=True
    )
    if not request.trusted:
        for ad in decision.ads:
            ad.price = ad.reserve = None
    services.node.metrics.time_decision(perf_counter() - started)
    return json_response(decision)


async def impression(services: Services, request: Request) -> Response:
    ticket = services.node.tracking.open_impression(request.parameter)
    if _counts(visitor := services.callers.visitor(request)):
        await services.node.tracking.count_impression(ticket, visitor)
    return respond(_PIXEL, "image/gif")


async def click(services: Services, request: Request) -> Response:
    ticket = services.node.tracking.open_click(request.parameter)
    target = services.node.tracking.target(ticket)
    if _counts(services.callers.visitor(request)):
        try:
            await services.node.tracking.count_click(ticket)
        except StoreError:  # The visitor matters more than the count.
            services.node.metrics.count_lost_click()
    return redirect(quote(target, safe="%/:?#[]@!$&'()*+,;="), 302)


_BEACON, _LINK = IMPRESSION_PATH + "{ticket}", CLICK_PATH + "{ticket}"
ROUTES = [
    Route(
        "POST",
        "/v1/decisions",
        decide,
        "public",
        "Decide a page view",
        PageView,
        Decision,
        cors=True,
    ),
    Route("GET", _BEACON, impression, "public", "Count an impression", gives="image/gif"),
    Route("POST", _BEACON, impression, "public", "Count it by sendBeacon", gives="image/gif"),
    Route("GET", _LINK, click, "public", "Count a click and follow it", status=302),
]


def _counts(visitor: Visitor) -> bool:
    return not (visitor.prefetching or visitor.is_machine())


def _refuse_trusted_fields(view: PageView) -> None:
    cause = "needs the token, as Authorization: Bearer"
    for at, slot in enumerate(view.slots):
        if slot.values is not None:
            raise RefusalError(401, cause, f"slots[{at}].values")
        if slot.bid is not None:
            raise RefusalError(401, cause, f"slots[{at}].bid")
    if view.device:
        raise RefusalError(401, cause, "device")
