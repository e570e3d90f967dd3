"""How a trace is to be read, for each command that reads one."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from adserver.config import Config
from adserver.replay import TraceFile
from adserver.traces.prices import PRICE_UNITS


def add_trace_options(parser: ArgumentParser) -> None:
    """The options that `open_trace` reads."""
    add = parser.add_argument_group("reading the trace").add_argument
    add("--column", action="append", type=_rename, metavar="NAME=HEADER", help="as in bid=payprice")
    add("--encoding", help="the code page of a file that is not Unicode")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2026")
    add("--price-unit", choices=PRICE_UNITS, help="what bids are given in; by default cpm")
    add("--sort", action="store_true", help="read rows that are in no order of time")


def open_trace(arguments: Namespace, path: str | Path, config: Config) -> TraceFile:
    return TraceFile(
        path,
        config,
        columns=dict(arguments.column or ()),
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        date_order=arguments.date_order,
        price_unit=arguments.price_unit,
        sort=arguments.sort,
    )


def _rename(text: str) -> tuple[str, str]:
    name, _, header = text.partition("=")
    if not name or not header:
        raise ArgumentTypeError("must be NAME=HEADER, as in bid=payprice")
    return name.strip(), header
