"""The sentence that recommends a policy."""

from adserver.analysis.replay.verdict import verdict


def reports(**measures):
    keys = "objective", "filled", "off_even"
    return {a: {"policy": a, **dict(zip(keys, m, strict=True))} for a, m in measures.items()}


def test_the_verdict_weighs_delivery_and_compares_with_feedback():
    found = reports(greedy=(101, 0.5, 0.4), adaptive=(99, 1, 0.05), feedback=(90, 0.6, 0.08))
    assert verdict(found) == (
        "Use adaptive on this traffic: it earns 10.0% more than feedback, fills 100% of contracts "
        "against 60% and is 5.0 points off even delivery against 8.0."
    )
    del found["feedback"]
    assert "it earns 2.0% less than greedy" in verdict(found)
    assert verdict(reports(even=(70, 1, 0), feedback=(90, 0.6, 0.08))).startswith("Use feedback")
    assert verdict(reports(even=(70, 1, 0))).startswith("Only even ran")
