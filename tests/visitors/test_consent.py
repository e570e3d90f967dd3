"""Consent strings, against vectors made by IAB's libraries."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver.visitors.consent import Privacy, refuses
from tests.support.consent import NO, US_OPT_OUT, YES
from tests.support.npm import output_of

EUROPE = "DBABMA~"  # The header of a string with that section alone.


@pytest.fixture(scope="module")
def iab():
    return json.loads(output_of("consent-vectors.js"))


def test_tcf_needs_purpose_1_by_consent_and_purpose_2_on_either_basis(iab):
    def allowed(vector):
        return 1 in vector["consents"] and 2 in vector["consents"] + vector["others"]

    assert len(iab["tcf"]) == len(iab["europe"]) == 32
    for vector in iab["tcf"]:
        assert refuses(Privacy(gdpr=True, consent=vector["text"])) != allowed(vector), vector
    for vector in iab["europe"]:
        assert refuses(Privacy(gpp=vector["text"], gpp_sid=[2])) != allowed(vector), vector


def test_canada_needs_express_or_implied_consent_to_purpose_2(iab):
    assert len(iab["canada"]) == 32
    for vector in iab["canada"]:
        allowed = 2 in vector["consents"] + vector["others"]
        assert refuses(Privacy(gpp=vector["text"], gpp_sid=[5])) != allowed, vector


def test_every_us_section_is_read_at_the_right_fields(iab):
    opt_outs = {"SaleOptOut", "SharingOptOut", "TargetedAdvertisingOptOut", "Gpc"}
    assert {vector["id"] for vector in iab["us"]} == set(range(7, 28))
    for vector in iab["us"]:
        opted_out = vector["field"] in opt_outs and vector["value"] == 1
        assert refuses(Privacy(gpp=vector["text"], gpp_sid=[vector["id"]])) == opted_out, vector


def test_only_the_sections_in_force_count(iab):
    assert iab["several"]
    for vector in iab["several"]:
        assert refuses(Privacy(gpp=vector["text"]))
        found = [
            id_ for id_ in vector["ids"] if refuses(Privacy(gpp=vector["text"], gpp_sid=[id_]))
        ]
        assert found == [vector["id"]]


@pytest.mark.parametrize(
    ("signals", "refused"),
    [
        ({}, False),
        ({"gdpr": True}, True),
        ({"gdpr": 1, "consent": YES}, False),
        ({"gdpr": 1, "consent": NO}, True),
        ({"gdpr": 1, "consent": YES[:30]}, True),
        ({"gdpr": 1, "consent": "B" + YES[1:]}, True),
        ({"gdpr": 1, "consent": "undefined"}, True),
        ({"gdpr": 0, "consent": NO}, False),
        ({"consent": NO}, True),
        ({"consent": "undefined"}, False),
        ({"gdpr": 1, "gpp": EUROPE + YES}, False),
        ({"gdpr": 1, "gpp": EUROPE + YES, "gpp_sid": [7]}, True),
        ({"gdpr": 1, "gpp": EUROPE + YES, "consent": NO}, True),
        ({"gdpr": 1, "gpp": EUROPE + NO, "consent": YES}, True),
        ({"gdpr": 0, "gpp": EUROPE + NO}, False),
        ({"gpp_sid": [2]}, True),
        ({"gpp_sid": [2], "consent": YES}, False),
        ({"gpp_sid": [5]}, True),
        ({"gpp_sid": [7], "gpp": "unreadable"}, False),
        ({"gpp": US_OPT_OUT, "gpp_sid": [-1]}, False),
        ({"gpp": US_OPT_OUT, "gpp_sid": [0]}, True),
        ({"gpp": US_OPT_OUT, "gdpr": 0}, True),
        ({"gpp": "DBABTA~1YYN", "gpp_sid": [6]}, True),
        ({"gpp": "DBABTA~1YNN", "gpp_sid": [6]}, False),
        ({"us_privacy": "1YYN"}, True),
        ({"us_privacy": "1-y-"}, True),
        ({"us_privacy": "1YNY"}, False),
        ({"us_privacy": "1---"}, False),
    ],
)
def test_which_signal_decides(signals, refused):
    assert refuses(Privacy(**signals)) is refused


@given(st.sampled_from(["", "DB", "DBAB", "DB__"]), st.text("ABCDMw_-~.é\0") | st.text())
def test_junk_is_never_consent_and_never_an_error(header, junk):
    assert refuses(Privacy(gdpr=True, consent=junk[:35], gpp=header + junk[:35]))
