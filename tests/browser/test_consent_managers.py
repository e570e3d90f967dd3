"""What the tag learns from consent managers, and from its own attributes."""

from tests.browser.publisher import in_the_browsers_loop, slot, tag
from tests.support.consent import NO, US_OPT_OUT, YES
from tests.support.contracts import contract

pytestmark = in_the_browsers_loop

IAB = '<script src="/managers.js"></script>'
PATIENT = tag(user="ann", consent_wait=15_000)
CAPPED = contract(frequency_cap={"impressions": 100})

# Passes messages to the managers' functions, as their stubs do.
LOCATORS = """<script>
for (const api of ["__tcfapi", "__gpp", "__uspapi"]) {
  document.write(`<iframe name="${api}Locator" hidden></iframe>`);
  addEventListener("message", ({data, source}) => {
    const call = data[api + "Call"];
    if (!call) return;
    const tell = (returnValue, success) =>
      source.postMessage({[api + "Return"]: {returnValue, success, callId: call.callId}}, "*");
    if (api === "__gpp") __gpp(call.command, tell, call.parameter);
    else window[api](call.command, call.version, tell, call.parameter);
  });
}</script>"""
USP = """<script>__uspapi = (command, version, tell) =>
  command === "getUSPData" && version === 1 && tell({version, uspString: "1YYN"}, true)</script>"""


async def still_waiting(site):
    await site.has_sources("pending")
    await site.pass_time(1000)
    assert site.requests == []


async def test_tcf_waits_for_the_visitors_choice_and_follows_a_change_of_mind(publish):
    site = await publish(CAPPED)
    await site.use("managers.js")
    await site.page.clock.install()
    await site.open(IAB, "<script>tcf = new TcfApi(2, 1, true)</script>", PATIENT, slot())
    await still_waiting(site)
    await site.page.evaluate("text => tcf.update(text, true)", NO)  # The dialog is shown.
    await still_waiting(site)
    await site.page.evaluate("text => tcf.update(text, false)", YES)
    await site.has_sources("contract")

    await site.page.evaluate("text => { tcf.update(text, false); adserverTag.refresh() }", NO)
    await site.has_sources("none")
    sent = [request["privacy"] for request in site.requests]
    assert sent == [{"gdpr": True, "consent": text} for text in (YES, NO)]


async def test_gpp_waits_until_its_signal_is_ready(publish):
    site = await publish(CAPPED)
    await site.use("managers.js")
    await site.page.clock.install()
    await site.open(IAB, "<script>gpp = new GppApi(2, 1)</script>", PATIENT, slot())
    await site.page.evaluate("gpp.setCmpStatus('loaded')")
    await still_waiting(site)
    await site.page.evaluate(
        "text => { gpp.setGppString(text); gpp.setApplicableSections([7]);"
        "gpp.setSignalStatus('ready') }",
        US_OPT_OUT,
    )
    await site.has_sources("none")
    assert site.requests[0]["privacy"] == {"gpp": US_OPT_OUT, "gpp_sid": [7]}

    await site.page.evaluate("gpp.setApplicableSections([-1]); adserverTag.refresh()")
    await site.has_sources("contract")


async def test_a_manager_that_keeps_no_early_calls_is_asked_again(publish):
    site = await publish(CAPPED)
    stub = (
        "<script>__tcfapi = (command, version, tell) => tell({cmpStatus: 'loading'}, true)</script>"
    )
    await site.page.clock.install()
    await site.open(stub, PATIENT, slot())
    await still_waiting(site)
    await site.page.evaluate(
        """tcString => { __tcfapi = (command, version, tell) =>
             tell({gdprApplies: true, tcString, eventStatus: "tcloaded"}, true) }""",
        YES,
    )
    await site.has_sources("contract")


async def test_managers_are_found_from_a_frame_of_either_origin(publish):
    site = await publish()
    await site.use("managers.js")
    site.add("inner.html", PATIENT + slot())
    managers = f"""<script>new TcfApi(2, 1, true).update("{YES}", false);
        gpp = new GppApi(2, 1); gpp.setGppString("{US_OPT_OUT}");
        gpp.setApplicableSections([7]); gpp.setSignalStatus("ready")</script>"""
    for at, origin in enumerate([site.url, site.url.replace("news.test", "127.0.0.1")]):
        await site.open(
            IAB, managers, USP, LOCATORS, f'<iframe src="{origin}/inner.html" width=400>'
        )
        assert (await site.request(at))["privacy"] == {
            "gdpr": True,
            "consent": YES,
            "gpp": US_OPT_OUT,
            "gpp_sid": [7],
            "us_privacy": "1YYN",
        }


async def test_a_silent_or_broken_manager_is_no_consent(publish):
    site = await publish()
    managers = {
        "__tcfapi = () => {}": {"gdpr": True},
        "__tcfapi = () => { throw new Error() }": {"gdpr": True},
        "__gpp = (command, tell) => tell({signalStatus: 'not ready', gppString: 'DBAA'})": {},
        "__uspapi = (command, version, tell) => tell(null, false)": {},
    }
    for at, (manager, privacy) in enumerate(managers.items()):
        await site.open(f"<script>{manager}</script>", tag(user="ann", consent_wait=50), slot())
        request = await site.request(at)
        assert (request["privacy"], request.get("user")) == (privacy, None), manager


async def test_us_privacy_alone_is_honoured(publish):
    site = await publish(CAPPED)
    await site.open(USP, PATIENT, slot())
    await site.has_sources("none")
    assert site.requests[0]["privacy"] == {"us_privacy": "1YYN"}


async def test_the_strictest_scripts_privacy_holds_for_the_page(publish):
    site = await publish()
    yes = {"gdpr": True, "consent": YES}
    cases = [
        ({"coppa": False, "gdpr": False}, {"coppa": 1, "gdpr": 1}, {"coppa": True, "gdpr": True}),
        ({"us_privacy": "1YYN"}, {"us_privacy": "1YNN"}, {"us_privacy": "1YYN"}),
        (yes, {}, yes),
        (yes, {"gdpr": True}, {"gdpr": True}),
        (yes, {"gdpr": True, "consent": NO}, {"gdpr": True, "dnt": True}),
        ({"gdpr": False}, {"consent": NO}, {"consent": NO}),
        ({}, "{coppa: true}", {"dnt": True}),
        ({}, {"copa": True}, {"dnt": True}),
    ]
    for at, (first, second, expected) in enumerate(cases):
        await site.open(slot("one"), tag(privacy=first), slot("two"), tag(privacy=second))
        assert (await site.request(at))["privacy"] == expected
