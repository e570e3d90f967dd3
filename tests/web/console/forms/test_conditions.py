"""Targeting as text."""

from hypothesis import given
from hypothesis import strategies as st

from adserver.core.fields import canonical
from adserver.web.console.forms import conditions
from tests.support.console import BASICS, token_holder


async def test_an_operator_never_becomes_part_of_a_key_or_label(serve):
    client = await serve()
    form = await (await token_holder(client)).open("/new")
    form = await form.submit(
        BASICS | {"creatives-0-size": "300 X 250", "creatives-0-html": "x"}, do="preview"
    )
    for text in (
        *("a >= 3", "a <> b", "a =~ b", "a ~= b", "a = !b", "a !== b", "a = not b", "not a = b"),
        *("!a = b", "a not in b", "a = b; c = d", "a = b and c = d", "a = b|c", "a = b*", "a ="),
        *("a = [b, c]", "a = 'b'", 'a = "b', "= b", "a: b", "a += b", "a = b\na != b"),
    ):
        assert (await form.submit(targeting=text)).errors.keys() & {"targeting", "exclude"}, text
    await form.submit(targeting="section != obituaries\r\nregion == north, Trinidad and Tobago")
    for section, source in (("obituaries", "none"), ("sport", "contract")):
        labels = {"section": section, "region": "Trinidad and Tobago"}
        assert (await client.ad(targeting=labels))["source"] == source


TEXTS = st.text(" \n\r\"'=!,;*<not", max_size=6)


@given(st.dictionaries(TEXTS, st.lists(TEXTS.map(canonical), min_size=1, unique=True), max_size=3))
def test_any_targeting_can_be_written_and_read_back(wanted):
    assert conditions.parse(conditions.as_text(wanted)) == (wanted, {})
