"""How is it run from a shell? By the `adserver` command, which starts at `main`.

`init`, `serve`, `replay` (with generate), `forecast` (with export) and `admin` (check, watch,
backup, migrate) hold the commands. They share `arguments` for parsing, `input_options` for reading
traces and the store, and `output` for writing files. `new_site/` has the templates of `init`.
"""

import argparse
import codecs
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from adserver.cli import admin, forecast, init, replay, serve
from adserver.errors import AdServerError, StoreError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status.

    That is 2 for bad input, 1 when the store fails, and 130 after Ctrl-C.
    """
    _allow_unicode_output()

    parser = argparse.ArgumentParser(
        prog="adserver", description="An ad server that prices contracts against an ad exchange."
    )
    parser.add_argument("--version", action="version", version=version("adserver"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (init, serve, replay, forecast, admin):
        module.add_commands(commands)
    arguments = parser.parse_args(argv)

    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("adserver").setLevel(logging.INFO)
    try:
        arguments.run(arguments)
    except AdServerError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, StoreError) else 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _allow_unicode_output() -> None:
    """Let standard output and error print any text, whatever the locale.

    A locale that claims ASCII is nearly always unset, on a terminal that shows UTF-8.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            unset = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if unset else None, errors="backslashreplace")
