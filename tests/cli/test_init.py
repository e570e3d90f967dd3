"""`adserver init` writes a site that works."""

import re
import sys

from adserver import load_config
from adserver.cli import main
from adserver.web.router import Router
from tests.support.processes import Daemon, free_port
from tests.support.servers import Client, session


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


async def test_a_new_site_serves_at_once_with_its_own_token(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("ADSERVER_TOKEN", raising=False)
    folder, port = tmp_path / "new site", free_port()
    assert main(["init", str(folder)]) == 0
    printed, secret = capsys.readouterr().out, folder / "adserver.token"
    token = secret.read_text().strip()
    assert secret.stat().st_mode & 0o077 == 0
    assert [path for path, text in contents(folder).items() if token.encode() in text] == [secret]
    assert f"adserver serve --config '{folder}/adserver.toml'" in printed
    assert token not in printed

    serve = "-m", "adserver", "serve", "--config", folder / "adserver.toml", "--port", port
    command = "env", "-u", "ADSERVER_TOKEN", sys.executable, *serve
    async with Daemon(tmp_path, port, *command) as server, session() as http:
        client = Client(http, server.url)
        report = await client.ok("GET", "/v1/report", {"Authorization": f"Bearer {token}"})
        assert (report["policy"], report["contracts"]) == ("adaptive", [])
        assert (await client.call("GET", "/v1/report", {})).status == 401
        assert (await client.ad(headers={"Origin": "http://127.0.0.1:8000"}))["source"] == "house"


def test_it_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "nginx.conf").write_text("mine")
    (tmp_path / "adserver.service").symlink_to(tmp_path / "elsewhere")
    assert main(["init", str(tmp_path)]) == 0
    before = contents(tmp_path)
    assert main(["init", str(tmp_path)]) == 0
    assert contents(tmp_path) == before
    assert before[tmp_path / "nginx.conf"] == b"mine"
    assert not (tmp_path / "elsewhere").exists()
    assert main(["init", str(tmp_path / "nginx.conf")]) == 2
    assert "cannot be written" in capsys.readouterr().err


def test_the_commented_settings_are_valid_and_the_proxy_opens_just_what_visitors_need(tmp_path):
    main(["init", str(tmp_path)])
    path = tmp_path / "adserver.toml"
    path.write_text(re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", path.read_text()))
    config = load_config(path)
    assert (config.count_on, config.ignore_case, len(config.exchanges)) == ("render", True, 1)
    assert config.detect.country_header

    public = re.search(r"location ~ (\S+)", (tmp_path / "nginx.conf").read_text())[1]
    for route, methods in Router(config.server, None).routes.items():
        for_visitors = all(each.access != "private" for each in methods.values())
        wanted = for_visitors and (route.startswith("/v1/") or route.endswith(".js"))
        assert bool(re.match(public, route)) == wanted, route
