"""The options that say what a command reads: how to parse a trace, and the stored contracts."""

import asyncio
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

import msgspec
from msgspec.structs import replace

from adserver.analysis.traces.prices import PRICE_UNITS
from adserver.analysis.traces.trace_file import TraceFile
from adserver.campaigns.records import ContractRecord
from adserver.config import Config
from adserver.ledger.store.read_only import StoreContents, read_only

STORED_CONTRACTS_FLAG = "--stored-contracts"


def add_trace_options(parser: ArgumentParser) -> None:
    """Add the options that say how to parse a trace, which `open_trace` reads."""
    add = parser.add_argument_group("reading the trace").add_argument
    add(
        "--column",
        action="append",
        type=_column_mapping,
        metavar="NAME=HEADER",
        help="as in bid=payprice",
    )
    add("--encoding", help="the code page of a file that is not Unicode")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2026")
    add("--price-unit", choices=PRICE_UNITS, help="what bids are given in; by default cpm")
    add("--sort", action="store_true", help="read rows that are in no order of time")


def open_trace(arguments: Namespace, path: str | Path, config: Config) -> TraceFile:
    """The trace at `path`, to be parsed as the options of `add_trace_options` say."""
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


def _column_mapping(text: str) -> tuple[str, str]:
    name, _, header = text.partition("=")
    if not name or not header:
        raise ArgumentTypeError("must be NAME=HEADER, as in bid=payprice")
    return name.strip(), header


def add_stored_option(parser: ArgumentParser) -> None:
    """Add the option that brings in the store's contracts beside the file's."""
    parser.add_argument(
        STORED_CONTRACTS_FLAG, action="store_true", help="add those created in the console or API"
    )


def read_store(config: Config, *kinds: str) -> StoreContents:
    """Read the store's totals, its contracts, and the documents of any further kinds."""
    return asyncio.run(read_only(config.store, ["contract", *kinds]))


def records_in(stored: StoreContents) -> list[ContractRecord]:
    """The stored contracts' records, in order of rank."""
    decode = msgspec.json.Decoder(ContractRecord).decode
    records = map(decode, stored.documents["contract"].values())
    return sorted(records, key=lambda record: record.rank)


def with_stored(config: Config, stored: StoreContents) -> Config:
    """The configuration with the contracts that were created in the console or API added.

    The file's own come first, as it has them now.
    """
    in_file = {contract.id for contract in config.contracts}
    from_api = [
        record.contract
        for record in records_in(stored)
        if record.owner == "api" and record.contract.id not in in_file
    ]
    return replace(config, contracts=[*config.contracts, *from_api])
