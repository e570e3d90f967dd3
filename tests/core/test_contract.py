"""Terms that a contract may not have."""

import pytest

from adserver import Config, ConfigError, InvalidInputError, load_config
from adserver.inputs.validation import convert
from tests.support.contracts import contract, sponsorship
from tests.support.processes import write_config


async def test_value_rules_have_a_stated_limit(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("adserver.core.contract.MAX_VALUE_RULES", 5)
    rules = [{"targeting": {"k": n}, "cpm": 1} for n in range(3)]
    terms = [contract(name, value_rules=rules) for name in "ab"]
    with pytest.raises(ConfigError, match="6 value rules in all, and the limit is 5"):
        load_config(write_config(tmp_path / "a.toml", contracts=terms))
    client = await serve(contracts=terms[:1])
    refused = await client.call("POST", "/v1/contracts", json=terms[1])
    assert (refused.status, "the limit is 5" in refused.data["error"]) == (409, True)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (sponsorship() | {"cpm": 1}, "cpm: does not go with"),
        (sponsorship() | {"impressions": 5}, "impressions: does not go with"),
        (sponsorship(share=25), "share_of_voice"),
        (contract(roadblock=True), "share_of_voice: is required"),
        (contract(pacing="even"), "pacing: 'even' needs an end"),
    ],
)
def test_terms_that_do_not_go_together_are_refused(terms, cause):
    with pytest.raises(InvalidInputError, match=cause):
        convert({"contracts": [terms]}, Config)
