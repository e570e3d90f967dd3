"""How does data become HTML? The templates of the console's pages and of replay's report.

This module has `render`, which escapes every value, and the filters that write numbers. `charts`
works out the SVG paths of charts, and `replay_report` makes the page of a replay's result.
"""

from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined

from adserver.inputs.typos import sentence


def _money(amount: float | None) -> str:
    """A sum of money to two decimals, or to four if it is below 1."""
    if amount is None:
        return "–"
    return f"{amount:,.4f}" if 0 < abs(amount) < 1 else f"{amount:,.2f}"


def _amount(amount: float | None) -> str:
    """A sum of money to the cent, unless that would make it nothing."""
    return f"{amount:,.2f}" if amount and abs(amount) >= 0.01 else _money(amount)


def price(amount: float | None) -> str:
    """A price as it was agreed: to two decimals, or to as many as it has, up to six."""
    if amount is None:
        return "–"
    if round(amount, 2) == round(amount, 6):
        return f"{amount:,.2f}"
    return f"{amount:,.6f}".rstrip("0")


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
    "sentence": sentence,
    "zip": zip,
    "price": price,
    "quantity": lambda count: "–" if count is None else f"{round(count, 2):,.15g}",
    "whole": lambda number: "–" if number is None else f"{number:,}",
    "percent": lambda share: "–" if share is None else f"{share:.1%}",
}


def render(template: str, /, **values: object) -> str:
    """The HTML of a template. It reads the file on first use, so call it off the event loop."""
    return _templates.get_template(template).render(values)
