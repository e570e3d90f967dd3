"""HTML for people: the dashboard's pages and replay's report. Every value is escaped."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined


def _money(amount: float | None) -> str:
    if amount is None:
        return "–"
    return f"{amount:,.4f}" if 0 < abs(amount) < 1 else f"{amount:,.2f}"


def _amount(amount: float | None) -> str:
    """To the cent, unless that would make it nothing."""
    return f"{amount:,.2f}" if amount and abs(amount) >= 0.01 else _money(amount)


def price(amount: float | None) -> str:
    """As it was agreed: to two decimals, or as many more as it has."""
    if amount is None:
        return "–"
    return (
        f"{amount:,.2f}" if round(amount, 2) == round(amount, 6) else f"{amount:,.6f}".rstrip("0")
    )


_templates = Environment(
    loader=ChoiceLoader(
        [PackageLoader(__name__), PrefixLoader({"console": PackageLoader("adserver.web.console")})]
    ),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters |= {
    "money": _money,
    "cpm": "{:,.2f}".format,
    "amount": _amount,
    "rate": lambda share: "–" if share is None else f"{share:.2%}",
    "sentence": lambda text: f"{str(text)[:1].upper()}{str(text)[1:].rstrip('.')}.",
    "zip": zip,
    "price": price,
    "quantity": lambda count: "–" if count is None else f"{round(count, 2):,.15g}",
    "whole": lambda number: "–" if number is None else f"{number:,}",
    "percent": lambda share: "–" if share is None else f"{share:.1%}",
}


def render(template: str, /, **values: object) -> str:
    """Reads the template on first use, so call it off the event loop."""
    return _templates.get_template(template).render(values)
