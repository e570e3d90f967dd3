"""How do people reach the ad server? Its HTTP interface, whose handlers know no framework.

`server` has `AdServer`, which starts a node and owns the `router`. The router checks each request
(`callers`, `access`, `rate_limit`, `creative_origin`) and calls the handler of its `route`, with
the request and response types of `http`. `aiohttp_plugin` and `adserver.asgi` adapt it to a
framework, and `standalone/` is the HTTP server of `adserver serve`.

The handlers are in `api/` (for programs) and `console/` (for people). `users/` knows who may sign
in, `html/` renders pages, and `static/` has the ad tag.
"""
