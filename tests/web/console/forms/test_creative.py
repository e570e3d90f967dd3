"""One creative's part of the contract form."""

import pytest
from multidict import MultiDict

from adserver.web.console.forms.creative import CreativeForm

VAST_URL = "https://agency.example/vast"
FILE_FIELDS = {
    "files-0-url": "https://cdn.example/a.mp4",
    "files-0-type": "video/mp4",
    "files-0-width": "640",
    "files-0-height": "360",
}


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("banner", {"size": "1x1", "html": "x"}),
        ("video", {"video": {"duration": 15, "vast_url": VAST_URL}}),
        ("native", {"native": {"title": "Tea"}}),
    ],
)
def test_only_the_fields_of_its_format_count(kind, values):
    typed = {"size": "1x1", "html": "x", "duration": "15", "vast_url": VAST_URL, "title": "Tea"}
    assert CreativeForm(MultiDict(typed, kind=kind)).values() == values


@pytest.mark.parametrize(
    ("typed", "wrong"),
    [
        ({"kind": "banner"}, set()),  # It was added and left blank.
        ({"kind": "banner", "size": "1x1"}, {"upload"}),
        ({"kind": "video", "duration": "15"}, {"vast_url"}),
        ({"kind": "video", "duration": "15", **FILE_FIELDS}, set()),
        ({"kind": "video", "duration": "15", "vast_url": VAST_URL, **FILE_FIELDS}, {"vast_url"}),
        ({"kind": "native", "body": "Hi"}, {"title"}),
    ],
)
def test_what_is_missing_or_given_twice_is_marked(typed, wrong):
    form = CreativeForm(MultiDict(typed))
    form.validate()
    form.check()
    assert form.errors.keys() == wrong
