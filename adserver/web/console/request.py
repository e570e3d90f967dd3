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
    """One page of a long list: its number from 1, the last page's, and how many rows there are."""

    number: int
    last: int
    total: int

    @property
    def rows(self) -> slice:
        """The part of the whole list that is on this page."""
        return slice((self.number - 1) * ROWS_PER_PAGE, self.number * ROWS_PER_PAGE)


@dataclass
class ConsoleRequest:
    """A request to the console, with its session, query and form. Templates call it `console`."""

    services: Services
    request: Request
    session: SignedIn | None = None
    query: dict[str, str] = field(default_factory=dict)
    posted: Posted = field(default_factory=lambda: Posted(MultiDict(), {}))
    is_stale: bool = False  # The form is from an earlier session: show it again, and save nothing.

    @property
    def node(self) -> Node:
        """The running node that answers this request."""
        return self.services.node

    @property
    def who(self) -> Caller:
        """The caller who is signed in."""
        return self.request.who

    @property
    def is_post(self) -> bool:
        """Whether a form was sent, as opposed to a page being opened."""
        return self.request.method == "POST"

    @property
    def zone(self) -> ZoneInfo:
        """The time zone of the reports, in which the console shows all times."""
        return self.node.context.rollups.zone

    @property
    def today(self) -> date:
        """The current date in the time zone of the reports."""
        return self.node.context.rollups.day_of(self.node.context.clock())

    @property
    def base_url(self) -> str:
        """The ad server's absolute URL, with the prefix that it is mounted at."""
        return self.services.callers.base_url(self.request)

    @property
    def home(self) -> str:
        """The path of the console's first page, such as "/ads/dashboard"."""
        _scheme, _, _host, path = f"{self.base_url}/dashboard".split("/", 3)
        return f"/{path}"

    @property
    def revenue_word(self) -> str:
        """The heading for money: the publisher's revenue is an advertiser's spend."""
        return "Spend" if self.who.advertiser else "Revenue"

    def may(self, path: str) -> bool:
        """Whether the caller's role may open a console path, so that pages offer no others."""
        return self.who.role in roles_for("GET", "/dashboard" + path)

    def url(self, *steps: str, **query: object) -> str:
        """A link to a console page, from its path's segments and the parameters with a value."""
        path = self.home + "".join(f"/{quote(step, safe='')}" for step in steps)
        query_string = urlencode({key: value for key, value in query.items() if value})
        return f"{path}?{query_string}" if query_string else path

    def here(self, **changes: object) -> str:
        """A link to this page with a changed query. Its paging starts over, unless it is given."""
        query = self.query | {"page": None, "done": None} | changes
        return "?" + urlencode({key: value for key, value in query.items() if value is not None})

    def go_to(self, *steps: str, **query: object) -> Response:
        """A 303 redirect to the console page that `url` makes of the same arguments."""
        return redirect(self.url(*steps, **query), 303)

    def number(self, key: str) -> int | None:
        """A query parameter as a whole number, or None if it is missing or anything else."""
        text = self.query.get(key, "")
        return int(text) if text.isascii() and text.isdigit() and len(text) < 16 else None

    def paging(self, total: int) -> Paging:
        """The page that the query asks for, of a list of `total` rows, or else the last one."""
        last = max(1, math.ceil(total / ROWS_PER_PAGE))
        number = min(self.number("page") or 1, last)
        return Paging(number, last, total)

    def when(self, time: float) -> str:
        """Epoch seconds as a local date and time, as in "02 Mar 2026, 12:00"."""
        return f"{datetime.fromtimestamp(time, self.zone):%d %b %Y, %H:%M}"

    async def page(self, template: str, status: int = 200, /, **values: object) -> Response:
        """A response with a console template, which is rendered off the event loop."""
        values |= {"console": self, "config": self.node.context.config}
        html = await asyncio.to_thread(render, f"console/{template}.html", **values)
        response = respond(html.encode(errors="replace"), HTML, status)
        response.headers |= _PAGE_HEADERS
        return response
