"""IAB's sample tags come out valid."""

from tests.support.bids import VIDEO, passed_on, read_bid
from tests.support.processes import data_folder
from tests.support.vast import Vast


def test_iabs_sample_tags_come_out_valid():
    outcomes = {}
    for path in sorted((data_folder() / "vast" / "samples").glob("*.xml")):
        outcomes[path.stem], bid = read_bid(VIDEO, adm=path.read_text())
        if not bid.fault:
            given, document = Vast(path.read_bytes()), passed_on(bid)
            document.validate()
            for tag in ("Impression", "MediaFile", "Companion", "Verification", "Extension"):
                assert len(document.all(tag)) == len(given.all(tag)) + (tag == "Impression")
    assert [name for name, o in outcomes.items() if o != "bid"] == ["Inline_Non-Linear_Tag-test"]
