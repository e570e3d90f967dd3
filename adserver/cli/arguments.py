"""What the commands' parsers share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Protocol


class Commands(Protocol):
    """The subcommands, as `add_subparsers` returns them. argparse has no public type for that."""

    def add_parser(
        self, name: str, *, help: str | None, description: str | None
    ) -> ArgumentParser: ...


def add_command(
    commands: Commands, name: str, run: Callable[[Namespace], None], *, config: bool = True
) -> ArgumentParser:
    """Add a subcommand that calls `run`, and return its parser.

    The docstring of `run` is the command's help. With `config`, it requires `--config`.
    """
    parser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    if config:
        parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="TOML file")
    return parser


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    """An argparse type that takes a whole number from `lowest` to `highest`."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and lowest <= int(text) <= highest):
            raise ArgumentTypeError(f"must be a whole number from {lowest:,} to {highest:,}")
        return int(text)

    return parse
