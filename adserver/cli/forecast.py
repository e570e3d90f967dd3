"""`adserver forecast` and `adserver export`."""

from adserver.cli.arguments import Commands


def add_commands(commands: Commands) -> None:
    pass
