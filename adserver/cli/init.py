"""`adserver init`: the files that a new site starts from."""

import logging
import os
import pwd
import secrets
import shlex
import stat
import sys
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

from adserver.cli.arguments import Commands, add_command
from adserver.errors import AdServerError, ConfigError

log = logging.getLogger(__name__)

_CONFIG = "adserver.toml"
_TOKEN = "adserver.token"
_OWNER_ONLY = 0o600
_ORDINARY = 0o666

_NEXT_STEPS = """
Next:
  1. In {config}, set the currency and the time zone.
  2. Start the server:
       adserver serve --config {config}
     It reads its secret token from {token}, unless ADSERVER_TOKEN is set.
  3. Sign in at http://127.0.0.1:8080/dashboard with that token, and create a contract:
       cat {token}
  4. See it served at http://127.0.0.1:8080/sample, or on a page like your own at
     http://127.0.0.1:8000/ after:
       python3 -m http.server --bind 127.0.0.1 --directory {sample}
  5. To go live, follow the comments in nginx.conf and adserver.service."""


def add_commands(commands: Commands) -> None:
    """Add `init` to the command line."""
    parser = add_command(commands, "init", init, config=False)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="made if it does not exist")


def init(arguments: Namespace) -> None:
    """Write a new site's configuration, token, sample page and deployment files."""
    folder: Path = arguments.folder
    texts = {
        _CONFIG: _template(_CONFIG),
        _TOKEN: secrets.token_urlsafe(32) + "\n",
        "sample/index.html": _template("index.html"),  # Apart, so that serving it shows no secret.
        "nginx.conf": _template("nginx.conf"),
        "adserver.service": _service(folder.resolve()),
        ".gitignore": f"{_TOKEN}\nstate.db*\n",
    }

    for name, text in texts.items():
        written = _create(folder / name, text, _OWNER_ONLY if name == _TOKEN else _ORDINARY)
        print(f"wrote {folder / name}" if written else f"kept  {folder / name}, which exists")

    names = {"config": _CONFIG, "token": _TOKEN, "sample": "sample"}
    paths = {field: shlex.quote(str(folder / name)) for field, name in names.items()}
    print(_NEXT_STEPS.format(**paths))


def use_token_file(config_path: Path) -> None:
    """Unless ADSERVER_TOKEN is set, set it from the `.token` file beside the configuration."""
    path = config_path.with_suffix(".token")
    if "ADSERVER_TOKEN" in os.environ or path == config_path or not path.exists():
        return

    try:
        words = path.read_text().split()
        mode = path.stat().st_mode
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        words = []

    if len(words) != 1 or not words[0].isprintable():
        raise ConfigError(f"{path}: must hold the token and nothing else")
    if mode & stat.S_IROTH:
        log.warning("%s can be read by every user; run chmod 600 on it", path)
    os.environ["ADSERVER_TOKEN"] = words[0]  # Workers inherit it.


def _template(name: str) -> str:
    return files(__package__).joinpath("new_site", name).read_text("utf-8")


def _service(folder: Path) -> str:
    """The systemd unit for the site in this folder."""

    def quoted(path: object) -> str:
        escaped = str(path).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
        return f'"{escaped}"'.replace("\n", "\\n")

    return _template("adserver.service").format(
        user=_service_user(),
        python=quoted(sys.executable),
        config=quoted(folder / _CONFIG).replace("$", "$$"),
        folder=quoted(folder),
    )


def _service_user() -> str:
    """The user that the service runs as: this one, who owns the new files, but never root."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name if os.getuid() else "adserver"
    except KeyError:
        return "adserver"


def _create(path: Path, text: str, mode: int) -> bool:
    """Write a new file, or return False if something has that name, even a broken link."""
    if os.path.lexists(path):
        return False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(text.encode(errors="surrogateescape"))
        except OSError:
            path.unlink()  # Or the next run would keep half a file.
            raise
    except OSError as error:
        raise AdServerError(f"{path}: cannot be written: {error.strerror}") from None
    return True
