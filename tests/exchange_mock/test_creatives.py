"""The ads that the mock's bidders show."""

import json

import pytest

from exchange_mock import Settings
from exchange_mock.creatives import markup, wanted_assets
from tests.support.vast import Vast

ORIGIN = "https://mock.example"


def test_a_video_has_its_duration_and_a_wrapper_leads_to_it():
    about = {"seat": "a&b", "dur": "3725"}
    inline = Vast(markup(about, ORIGIN, Settings())[0])
    assert inline.texts("Duration") == ["01:02:05"]
    assert inline.texts("AdTitle") == ["Bidder a&b"]
    wrapper = Vast(markup(about, ORIGIN, Settings(vast="wrapper"))[0])
    assert wrapper.texts("VASTAdTagURI") == [f"{ORIGIN}/vast?seat=a%26b&dur=3725"]


def test_a_native_ad_has_the_assets_that_were_asked_for():
    assets = [{"id": 7, "title": {"len": 90}}, {"id": 9, "data": {"type": 12}}]
    about = {"seat": "dsp", "assets": wanted_assets(json.dumps({"native": {"assets": assets}}))}
    assert json.loads(markup(about, ORIGIN, Settings())[0])["assets"] == [
        {"id": 7, "title": {"text": "An offer from dsp"}},
        {"id": 9, "data": {"value": "Learn more"}},
    ]
    with pytest.raises(ValueError, match="is not valid"):
        wanted_assets("{}")
