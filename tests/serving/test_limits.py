import gc
import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver import AdServer, Config, ConfigError, TraceError, load_config
from adserver.core.catalog import Candidates
from adserver.core.matching import shortlists
from adserver.replay import TraceFile, replay
from adserver.web.http import HttpError
from tests.browser.strings import YES
from tests.support.in_process import contract
from tests.support.processes import write_config
from tests.support.servers import running, slot


async def test_a_byte_order_mark_is_read(serve):
    client, body = await serve(), json.dumps({"slots": [slot()]}).encode("utf-8-sig")
    assert (await client.call("POST", "/v1/decisions", data=body)).status == 200


async def test_a_refused_body_leaves_nothing_behind(serve):
    client = await serve()
    for _ in range(20):
        assert (await client.call("POST", "/v1/decisions", data=b" " * 300_000)).status == 413
    gc.collect()
    assert sum(type(each) is HttpError for each in gc.get_objects()) <= 1


@given(st.integers(0, 999), st.sampled_from([3, 20, 400]), st.integers(2, 32))
def test_a_shortlist_of_many_candidates_is_the_best_of_each_rivalry(seed, rivalries, slots):
    draw = np.random.default_rng(seed)
    rivalry, scores = draw.integers(0, rivalries, 400), draw.integers(-9, 9, 400).astype(float)
    expected = {}
    for at in sorted(np.flatnonzero(scores > 0), key=lambda at: -scores[at]):
        expected.setdefault(rivalry[at], at)
    found = [Candidates(np.arange(400), scores)] * slots
    options, *_ = shortlists(found, lambda each: each.values, rivalry)
    assert [option.position for option in options] == list(expected.values())[:slots]


async def test_value_rules_have_a_stated_limit(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("adserver.core.contract.MAX_VALUE_RULES", 5)
    rules = [{"targeting": {"k": n}, "cpm": 1} for n in range(3)]
    terms = [contract(name, value_rules=rules) for name in "ab"]
    with pytest.raises(ConfigError, match="6 value rules in all, and the limit is 5"):
        load_config(write_config(tmp_path / "a.toml", contracts=terms))
    client = await serve(contracts=terms[:1])
    refused = await client.call("POST", "/v1/contracts", json=terms[1])
    assert (refused.status, "the limit is 5" in refused.data["error"]) == (409, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_giant_line_in_a_trace_is_refused(tmp_path, encoding):
    path = tmp_path / "t.csv.gz"
    path.write_bytes(gzip.compress(("bid\n1\n" + "9" * 9_000_000).encode(encoding), 1))
    with pytest.raises(TraceError, match="line 3: is over the limit"):
        list(TraceFile(path, Config()))


async def test_an_empty_file_archives_nothing(tmp_path):
    path = write_config(tmp_path / "a.toml", contracts=[contract()])
    async with running(path) as client:
        path.write_text("\ufeff# cut short\n")
        with pytest.raises(ConfigError, match="is empty"):
            await client.server.reload()
        assert (await client.ad())["contract"] == "a"
    with pytest.raises(ConfigError, match="is empty"):
        await AdServer(path).__aenter__()
    async with running(write_config(path, contracts=[])) as client:
        assert (await client.account())["status"] == "archived"


async def test_a_start_that_fails_on_a_certificate_changes_nothing(tmp_path):
    mqtt = {"url": "mqtts://127.0.0.1:1", "ca_file": "missing.pem"}
    path = write_config(tmp_path / "a.toml", contracts=[contract()], mqtt=mqtt)
    with pytest.raises(ConfigError, match="ca_file"):
        await AdServer(path).__aenter__()
    assert not (tmp_path / "state.db").exists()


async def test_replay_keeps_caps_and_privacy_as_the_server_does(tmp_path, sqlite_store):
    config = {"contracts": [contract(frequency_cap={"impressions": 1})]}
    signals = [{"gpc": True}, {"gdpr": 1}, {"coppa": 1}, {"gdpr": 1, "consent": YES}, {}]
    pages = [{"slots": [slot()], "user": "u", "privacy": privacy} for privacy in signals]
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, pages)))
    replayed = []
    replay(TraceFile(tmp_path / "t.jsonl", config), config, on_decision=replayed.append)
    async with running(config | {"store": sqlite_store}) as client:
        live = [await client.ok("POST", "/v1/decisions", json=page) for page in pages]
    for decisions in (replayed, live):
        assert [d["ads"][0]["contract"] for d in decisions] == [None, None, None, "a", None]
