"""What `adserver replay` prints and writes."""

import csv
import json
import os
import pty
import subprocess
import sys
import termios

from adserver.cli import main
from tests.support.contracts import contract
from tests.support.processes import write_config


def test_an_optimum_that_ran_out_of_time_is_called_a_bound(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rivals = [contract(name, impressions=1, advertiser="acme") for name in "ab"]
    write_config(tmp_path / "c.toml", contracts=rivals)
    (tmp_path / "t.csv").write_text("page,bid\n1,1\n1,1\n")
    assert main(["replay", "t.csv", "--config", "c.toml", "--optimum-seconds", "0"]) == 0
    printed = capsys.readouterr().out
    assert "optimum at most 0.0080" in printed and "from 0.0050 to 0.0080" in printed
    assert main(["replay", "t.csv", "--config", "c.toml", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["optimum"], report["optimum_exact"]) == (0.005, True)


def test_labels_are_printed_in_an_ascii_locale(tmp_path):
    write_config(tmp_path / "c.toml", contracts=[contract("grün")])
    (tmp_path / "t.csv").write_text("bid\n1\n")
    line = [
        sys.executable,
        "-m",
        "adserver",
        "replay",
        "t.csv",
        "--config",
        "c.toml",
        "--no-optimum",
    ]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(line, capture_output=True, check=True, cwd=tmp_path, env=ascii_only)
    assert "grün" in done.stdout.decode()
    assert not done.stderr  # Nor does a pipe get a progress bar.


def test_output_files_keep_text_as_text_and_survive_a_failed_run(cli, tmp_path):
    name = "=1+<img src=x>"
    write_config(tmp_path / "c.toml", contracts=[contract(name, impressions=1)])
    (tmp_path / "t.csv").write_text("bid\n0.5\n3\n")
    cli("replay t.csv --config c.toml --decisions d.jsonl")
    first = json.loads((tmp_path / "d.jsonl").read_text().splitlines()[0])
    assert first["ads"] == [
        {"slot": "1", "source": "contract", "contract": name, "price": 4, "reserve": 2, "bid": 0.5}
    ]
    cli("replay t.csv --config c.toml --decisions d.csv --html r.html")
    (tmp_path / "t.csv").write_text("bid\n0.5\n-3\n")
    assert "line 3" in cli("replay t.csv --config c.toml --decisions d.csv --html r.html", status=2)
    assert "named twice" in cli("replay t.csv --config c.toml --decisions t.csv", status=2)

    rows = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert [(row["source"], row["contract"]) for row in rows] == [
        ("contract", "'" + name),
        ("exchange", ""),
    ]
    html = (tmp_path / "r.html").read_text()
    assert "&lt;img" in html
    assert not any(outside in html for outside in ("<img", "<script", "http"))
    assert not list(tmp_path.glob("*.partial"))


def test_a_terminal_gets_a_progress_bar(cli):
    cli("generate a.csv --rows 100")
    line = [
        sys.executable,
        "-m",
        "adserver",
        "replay",
        "a.csv",
        "--config",
        "a.toml",
        "--no-optimum",
    ]
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(line, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    assert b"Replaying" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
