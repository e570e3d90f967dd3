"""Who else would buy? Exchanges, over OpenRTB, and header bids from the browser.

- `auction` asks every `exchange` about one page view, through the client in `http`.
- `bid_request` writes the request, with its `deals`.
- `bid_response` and `bid_markup` check the reply, which gives each `bid` one of the `outcomes`.
- `notices` calls win, loss and billing URLs, at the hosts that `notice_hosts` allows.
- `health` follows an exchange's failures, and `header_bids` takes the bids that a page brings.
"""
