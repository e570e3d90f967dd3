"""The macros in agencies' tags."""

import re
from urllib.parse import quote

from tests.support.contracts import SHOP, showing


async def test_the_common_macros_are_expanded_and_stay_text(serve):
    busters = "ord=[timestamp];a=${CACHEBUSTER};b=%%CACHEBUSTER%%;c={random};d=[CACHEBUSTING]"
    rest = "%%CLICK_URL_ESC%%|${CLICK_URL_ENC}|%%CLICK_URL_UNESC%%|%%DEST_URL_ESC%%|${GDPR}"
    rest += "|${GDPR_CONSENT_755}|${US_PRIVACY}|${GPP_STRING_755}|${GPP_SID}|row[timestamp]|${name}"
    client = await serve(contracts=[showing(f"{busters}|{rest}", click_url=SHOP)])
    privacy = {"gdpr": 1, "consent": '"><b>', "gpp": "DBAA~x", "gpp_sid": [2, 7]}
    ad, other = await client.ad(privacy=privacy), await client.ad()
    numbers, *parts = ad["html"].split("|")
    assert re.fullmatch(r"ord=(\d{10});a=\1;b=\1;c=\1;d=\1", numbers)
    assert numbers not in other["html"]
    link = quote(ad["click_url"], safe="")
    assert parts == [
        *(link, link, ad["click_url"], quote(SHOP, safe="")),
        *("1", "%22%3E%3Cb%3E", "", "DBAA~x", "2,7", "row[timestamp]", "${name}"),
    ]


async def test_scripts_keep_their_own_brackets(serve):
    own = "var a=[timestamp], b=`${random}`, c={random}, d=x[ord];"
    tag = """open("%%DEST_URL%%"); i.src="//x.example/?n=[ORD]"; o='[timestamp]'"""
    html = f"<script>{own}{tag}</script><img alt=${{cachebuster}}>"
    client = await serve(contracts=[showing(html, click_url=SHOP)])
    assert re.sub(r"\d{10}", "N", (await client.ad())["html"]) == (
        f"""<script>{own}open("{SHOP}"); i.src="//x.example/?n=N"; o='N'</script><img alt=N>"""
    )
