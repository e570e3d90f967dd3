"""What every ad format has to agree on with creatives, ads and OpenRTB."""

import pytest

from adserver import Ad
from adserver.campaigns.creatives import FORMATS, Creative


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_names_fields_that_exist(name):
    assert set(FORMATS[name].other_fields) <= set(Creative.__struct_fields__)
    assert FORMATS[name].ad_field in Ad.__struct_fields__


@pytest.mark.parametrize(("name", "mtype"), [("banner", 1), ("video", 2), ("native", 4)])
def test_a_format_has_openrtbs_number_and_refuses_a_bad_key(name, mtype):
    assert FORMATS[name].openrtb_mtype == mtype
    with pytest.raises(ValueError, match="nonsense"):
        FORMATS[name].slot_of_key(f"{name}:nonsense")
