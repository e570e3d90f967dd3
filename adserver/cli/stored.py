"""The contracts booked in the console or by the API, for commands that run beside a server."""

import asyncio
from argparse import ArgumentParser

import msgspec
from msgspec.structs import replace

from adserver.campaigns.records import ContractRecord
from adserver.config import Config
from adserver.store.peek import Peek, peek

FLAG = "--stored-contracts"


def add_stored_option(parser: ArgumentParser) -> None:
    parser.add_argument(FLAG, action="store_true", help="add those booked in the console or API")


def read_store(config: Config, *kinds: str) -> Peek:
    return asyncio.run(peek(config.store, ["contract", *kinds]))


def records_in(stored: Peek) -> list[ContractRecord]:
    records = map(
        msgspec.json.Decoder(ContractRecord).decode, stored.documents["contract"].values()
    )
    return sorted(records, key=lambda record: record.rank)


def with_stored(config: Config, stored: Peek) -> Config:
    """The file's contracts as it has them now, and then those that it does not own."""
    in_file = {contract.id for contract in config.contracts}
    booked = [
        r.contract for r in records_in(stored) if r.owner == "api" and r.contract.id not in in_file
    ]
    return replace(config, contracts=[*config.contracts, *booked])
