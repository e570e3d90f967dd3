"""The routes that pages and players call: decisions, VAST, beacons and clicks."""

import re
from importlib.resources import files
from time import perf_counter
from urllib.parse import quote

from adserver.campaigns.formats import vast
from adserver.campaigns.inventory import PageView
from adserver.config import Config
from adserver.errors import InvalidInputError, NotFoundError, OverloadedError, StoreError
from adserver.inputs.urls import is_web_url
from adserver.inputs.validation import decode_json
from adserver.ledger.rollups import VIDEO_COUNTS
from adserver.serving.ads import Decision
from adserver.serving.decisions import NO_HEADER_BIDDING
from adserver.serving.tracking import CLICK_PATH, IMPRESSION_PATH, PLAYBACK_PATH
from adserver.visitors.visitor import Visitor
from adserver.web.api import vast_query
from adserver.web.http import HttpError, Request, Response, json_response, redirect, respond
from adserver.web.route import Route, Services

# A transparent GIF of one pixel.
_PIXEL = bytes.fromhex(
    "47494638396101000100800000000000ffffff21f90401000000002c00000000010001000002024401003b"
)
_NATIVE_SCRIPT = files("adserver.web").joinpath("static", "native.js").read_bytes()
_XML = "application/xml"
# Opened in a browser, a bidder's XML must not act on this origin.
_SANDBOX_HEADERS = {"Content-Security-Policy": "sandbox; default-src 'none'"}
_AD_HAS_ENDED = (
    b'<!doctype html><html lang="en"><meta name="viewport" content="width=device-width">'
    b'<title>This offer has ended</title><p style="font:20px system-ui;margin:20vh 1em;'
    b'text-align:center">This offer has ended.</p>'
)


async def decide(services: Services, request: Request) -> Response:
    """Decide the page view in the body. Only a trusted caller sees prices, reserves and deals."""
    started = perf_counter()
    if services.node.decisions.shedder.is_full():  # Before the body is even parsed.
        raise OverloadedError
    view = decode_json(request.content(), PageView)
    if not request.trusted:
        _refuse_trusted_fields(view, services.node.context.config)

    visitor = services.callers.visitor(request)
    decision = await services.node.decisions.decide(view, visitor, may_refuse=True)

    if not request.trusted:
        for ad in decision.ads:
            ad.price = None
            ad.reserve = None
            ad.deal = None
    decision.frame_url = services.frame_url
    services.node.metrics.time_decision(perf_counter() - started)
    return json_response(decision)


async def ad_break(services: Services, request: Request) -> Response:
    """Decide the ad break in a video player's query, and answer with one VAST document."""
    started = perf_counter()
    view = vast_query.page_view(request.query_string)
    visitor = services.callers.visitor(request)
    decision = await services.node.decisions.decide(view, visitor, may_refuse=True)

    filled = [ad.vast for ad in decision.ads if ad.vast]
    document = vast.joined(filled, as_break=len(view.slots) > 1)
    services.node.metrics.time_decision(perf_counter() - started)

    response = respond(document.encode(), f"{_XML}; charset=utf-8")
    response.headers |= _SANDBOX_HEADERS
    return response


async def playback(services: Services, request: Request) -> Response:
    """Count an event of a video, such as a quartile, an error or a click. Answers with a pixel."""
    tracking = services.node.tracker
    query = request.query()
    link = tracking.open_playback(request.parameter)
    event = query.get("event")
    if event != "click" and event not in VIDEO_COUNTS:
        raise InvalidInputError("event", f"must be one of {', '.join(VIDEO_COUNTS)}, click")

    if _is_countable(services.callers.visitor(request)):
        if event in VIDEO_COUNTS:
            code = re.fullmatch("[0-9]{3}", query.get("code", "")) if event == "error" else None
            await tracking.count_playback(link, event, int(code[0]) if code else None)
        else:
            await tracking.count_click(link)
    return respond(_PIXEL, "image/gif")


async def impression(services: Services, request: Request) -> Response:
    """Count a beacon: an impression, or that the ad was viewable. Answers with a pixel."""
    tracking = services.node.tracker
    beacon = tracking.open_impression(request.parameter)
    visitor = services.callers.visitor(request)
    if _is_countable(visitor):
        if "event=viewable" in request.query_string.split("&"):
            await tracking.count_view(beacon, visitor)
        else:
            await tracking.count_impression(beacon, visitor)
    return respond(_PIXEL, "image/gif")


async def click(services: Services, request: Request) -> Response:
    """Count a click, and redirect to the ad's landing page.

    A person who clicks gets somewhere, whether or not that can be counted: without a landing page,
    to the publisher's site, or else to a page that says that the offer has ended.
    """
    node = services.node
    link, appended = node.tracker.open_click(f"{request.parameter}?{request.query_string}")
    if link is None and "text/html" not in request.headers.get("Accept", ""):
        raise NotFoundError("this tracking URL is not valid")

    target = node.tracker.target(link, appended) if link else None
    if not link or not target:
        domain = node.context.config.site.domain
        if not (domain and is_web_url(f"https://{domain}/")):
            return respond(_AD_HAS_ENDED, "text/html; charset=utf-8", 200 if link else 404)
        return redirect(f"https://{quote(domain, safe=':/')}/", 302)

    if not request.over_limit and _is_countable(services.callers.visitor(request)):
        try:
            await node.tracker.count_click(link)
        except StoreError:
            node.metrics.count_lost_click()
    return redirect(quote(target, safe="%/:?#[]@!$&'()*+,;="), 302)


async def native_script(services: Services, request: Request) -> Response:
    """Serve the part of the ad tag that fills native templates."""
    response = respond(_NATIVE_SCRIPT, "text/javascript; charset=utf-8")
    response.headers["Cache-Control"] = "public, max-age=300"
    return response


_BEACON_ROUTE = IMPRESSION_PATH + "{ticket}"
_CLICK_ROUTE = CLICK_PATH + "{ticket}"
_BEACON_QUERY = {"event": "`viewable`, once half of the ad has been in view for a second."}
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
    Route(
        "GET",
        _BEACON_ROUTE,
        impression,
        "public",
        "Count an impression",
        gives="image/gif",
        query=_BEACON_QUERY,
        readable_anywhere=True,
    ),
    Route(
        "POST",
        _BEACON_ROUTE,
        impression,
        "public",
        "Count it by sendBeacon",
        gives="image/gif",
        query=_BEACON_QUERY,
        readable_anywhere=True,
    ),
    Route("GET", _CLICK_ROUTE, click, "link", "Count a click and follow it", status=302),
    Route(
        "GET",
        "/v1/vast",
        ad_break,
        "public",
        "VAST for a player; each `t.KEY` in the query is a label",
        gives=_XML,
        query=vast_query.QUERY,
        cors=True,
        credentials=True,
    ),
    Route(
        "GET",
        PLAYBACK_PATH + "{ticket}",
        playback,
        "public",
        "Count an event of a video",
        gives="image/gif",
        query={"event": f"One of {', '.join(VIDEO_COUNTS)}, click.", "code": "Of an error."},
        readable_anywhere=True,
    ),
    Route(
        "GET",
        "/native.js",
        native_script,
        "open",
        "The part of the tag that fills native templates",
        gives="text/javascript",
        readable_anywhere=True,
    ),
]


def _is_countable(visitor: Visitor) -> bool:
    return not (visitor.prefetching or visitor.is_machine())


def _refuse_trusted_fields(view: PageView, config: Config) -> None:
    """Refuse with 401 a page view that states what only a trusted caller may."""
    cause = "needs the token, as Authorization: Bearer"
    for at, slot in enumerate(view.slots):
        if slot.values is not None:
            raise HttpError(401, cause, f"slots[{at}].values")
        if slot.bid is not None:
            raise HttpError(401, cause, f"slots[{at}].bid")
        if slot.header_bids and not config.header_bidding:
            raise HttpError(401, NO_HEADER_BIDDING, f"slots[{at}].header_bids")
    if view.device:
        raise HttpError(401, cause, "device")
