"""Generated traces are seeded, and can be replayed."""

import json

import pytest

from adserver.analysis.traces.generate import KINDS
from adserver.core.policies import POLICIES


@pytest.mark.parametrize("kind", KINDS)
def test_generated_traces_are_seeded_and_replay_under_every_policy(cli, tmp_path, kind):
    for name in "ab":
        cli(f"generate {name}.csv.gz --kind {kind} --rows 400")
    assert (tmp_path / "a.csv.gz").read_bytes() == (tmp_path / "b.csv.gz").read_bytes()
    assert "exists already" in cli("generate a.csv", status=2)
    table = cli("replay a.csv.gz --config a.toml --html a.html")
    assert all(f"\n{policy} " in table for policy in POLICIES)
    report = json.loads(cli("replay a.csv.gz --config a.toml --json"))
    assert report["bound"] - 1e-6 <= report["revenue"] <= report["optimum"]
    assert f"{report['revenue']:,.4f}" in table
    if kind == "upper-triangular":
        assert report["revenue"] < 1.1 * report["bound"]
