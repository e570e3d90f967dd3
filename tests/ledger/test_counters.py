"""Counters over several nodes."""

from prometheus_client.parser import text_string_to_metric_families

from tests.support.contracts import contract


async def test_counters_never_fall_whichever_node_answers(serve, redis_store):
    nodes, seen = [await serve(store=redis_store, contracts=[contract()]) for _ in "12"], {}
    for _ in range(3):
        await nodes[0].ad()
        await nodes[0].call("GET", "/v1/report", {})
        for node in nodes:
            families = text_string_to_metric_families((await node.ok("GET", "/metrics")).decode())
            samples = (s for family in families if family.type != "gauge" for s in family.samples)
            now = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
            assert all(now[series] >= value for series, value in seen.items())
            seen = now
    assert seen["adserver_refusals_total", "401"] == seen["adserver_decision_seconds_count",] == 3
