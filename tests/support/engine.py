"""Drive the engine directly."""

from datetime import datetime

from adserver.campaigns.inventory import PageView, Slot
from adserver.config import Config
from adserver.core.books import Books
from adserver.core.catalog import Catalog
from adserver.core.engine import Engine
from adserver.core.quote import offers_in_request
from adserver.inputs.validation import convert
from tests.support.contracts import contracts_for


def engine_for(contracts, **settings):
    config = convert({"contracts": contracts, **settings}, Config)
    books = Books(Catalog(config.contracts, config.timezone))
    return Engine(books, config.new_policy(), config.auction.minimum_floors())


def view_of(page):
    return PageView([Slot(str(at), (), values, bid) for at, (values, bid) in enumerate(page)])


def sources_of(settlement):
    return tuple(
        award.contract.id if award.contract else "exchange" if award.offer else None
        for award in settlement.awards
    )


def serve_page(engine, page, now=None):
    quote = engine.quote(view_of(page), now)
    return sources_of(engine.settle(quote, offers_in_request(quote)))


def earned(engine):
    return engine.books.objective / 1e6


def eligible_values(catalog, targeting=None, now=None, sizes=("300x250",), values=None):
    view = PageView([Slot("s", sizes, values)], targeting or {})
    (found,) = catalog.candidates(view, now and datetime.fromisoformat(now).timestamp())
    return {
        catalog.contracts[at].id: w / 1e6
        for at, w in zip(found.positions, found.values, strict=True)
    }


def catalog_of(*contracts, **settings):
    return engine_for(list(contracts), **settings).books.catalog


def run_policy(policy, goals, pages):
    engine = engine_for(contracts_for(goals), policy=policy)
    return engine, [serve_page(engine, page) for page in pages]
