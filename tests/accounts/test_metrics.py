"""The Prometheus metrics parse, whatever contracts are called."""

from prometheus_client.parser import text_string_to_metric_families

from adserver.accounts import metrics
from tests.support.contracts import contract
from tests.support.servers import exchange


async def test_metrics_parse_and_keep_text_as_text(serve, mock_exchange, monkeypatch):
    monkeypatch.setattr(metrics, "_CONTRACTS_AT_ONCE", 1)
    name = 'a"} 1 \\'
    contracts = [contract("idle", status="paused"), contract(name)]
    client = await serve(contracts=contracts, exchanges=[exchange(mock_exchange)])
    mock_exchange.script("malformed")
    await client.ad()
    families = list(text_string_to_metric_families((await client.ok("GET", "/metrics")).decode()))
    assert len({family.name for family in families}) == len(families)
    samples = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert samples["adserver_contract_delivered_total", name] == 1
    assert samples["adserver_exchange_outcomes_total", "malformed", "mock"] == 1
    assert samples["adserver_decision_seconds_bucket", "+Inf"] == samples["adserver_store_up",] == 1
