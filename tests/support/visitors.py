"""User agents and labels, and the contracts that a page view is eligible for."""

from tests.support.servers import slot

SPORT_PAGE = {"section": "Sport", "country": "AT"}
BROWSER = {"Accept": "text/html,*/*"}
WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)"
PHONE = f"Mozilla/5.0 (Linux; Android 14; Pixel 8) {WEBKIT} Chrome/140.0 Mobile Safari/537.36"
GOOGLEBOT = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)"


async def eligible(client, headers=(), **page):
    page = {"slots": [slot()], **page}
    auth = {"Authorization": "Bearer test-token", **dict(headers)}
    slots = (await client.ok("POST", "/v1/explain", auth, json=page))["slots"]
    found = [{row["id"] for row in each["contracts"] if row["eligible"]} for each in slots]
    return found[0] if len(found) == 1 else found
