"""One request to the console, with what every view needs to answer it."""

import asyncio
import math
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from multidict import MultiDict

from adserver.node import Node
from adserver.web.access import roles_for
from adserver.web.console.cookies import SignedIn
from adserver.web.console.forms.posted import Posted
from adserver.web.html import render
from adserver.web.http import Request, Response, redirect, respond
from adserver.web.route import Services
from adserver.web.users.roles import Caller

HTML = "text/html; charset=utf-8"
ROWS_PER_PAGE = 50

_PAGE_HEADERS = {
    # Creatives' images and videos may be anywhere. Their scripts run only in a preview's frame.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; "
    "img-src data: http: https:; media-src http: https:; frame-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
}


class Paging(NamedTuple):
    number: int
    last: int
    total: int

    @property
    def rows(self) -> slice:
        return slice((self.number - 1) * ROWS_PER_PAGE, self.number * ROWS_PER_PAGE)


@dataclass
class ConsoleRequest:
    services: Services
    request: Request
    session: SignedIn | None = None
    query: dict[str, str] = field(default_factory=dict)
    posted: Posted = field(default_factory=lambda: Posted(MultiDict(), {}))
    is_stale: bool = False  # The form is from an earlier session: show it again, and save nothing.

    @property
    def node(self) -> Node:
        return self.services.node

    @property
    def who(self) -> Caller:
        return self.request.who

    @property
    def is_post(self) -> bool:
        return self.request.method == "POST"

    @property
    def zone(self) -> ZoneInfo:
        return self.node.context.rollups.zone

    @property
    def today(self) -> date:
        return self.node.context.rollups.day_of(self.node.context.clock())

    @property
    def base_url(self) -> str:
        return self.services.callers.base_url(self.request)

    @property
    def home(self) -> str:
        return "/" + f"{self.base_url}/dashboard".split("/", 3)[3]

    @property
    def revenue_word(self) -> str:
        return "Spend" if self.who.advertiser else "Revenue"

    def may(self, path: str) -> bool:
        """Pages offer only what the table of roles lets this caller open."""
        return self.who.role in roles_for("GET", "/dashboard" + path)

    def url(self, *steps: str, **query: object) -> str:
        given = urlencode({key: value for key, value in query.items() if value})
        path = "".join(f"/{quote(step, safe='')}" for step in steps)
        return f"{self.home}{path}{'?' if given else ''}{given}"

    def here(self, **changes: object) -> str:
        """This page's query with some changes, from its first page on."""
        query = self.query | {"page": None, "done": None} | changes
        return "?" + urlencode({key: value for key, value in query.items() if value is not None})

    def go_to(self, *steps: str, **query: object) -> Response:
        return redirect(self.url(*steps, **query), 303)

    def number(self, key: str) -> int | None:
        text = self.query.get(key, "")
        return int(text) if text.isascii() and text.isdigit() and len(text) < 16 else None

    def paging(self, total: int) -> Paging:
        last = max(1, math.ceil(total / ROWS_PER_PAGE))
        return Paging(min(self.number("page") or 1, last), last, total)

    def when(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self.zone):%d %b %Y, %H:%M}"

    async def page(self, template: str, status: int = 200, /, **values: object) -> Response:
        values |= {"console": self, "config": self.node.context.config}
        html = await asyncio.to_thread(render, f"console/{template}.html", **values)
        response = respond(html.encode(errors="replace"), HTML, status)
        response.headers |= _PAGE_HEADERS
        return response
