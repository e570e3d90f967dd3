"""What can a program ask of the server? The handlers and routes of the HTTP API.

Pages and video players call `ads` (with `vast_query`) and `images`. Holders of the token or an API
key call `contracts`, `forecasts` and `reports`, which reads its queries with `report_query` and
writes its rows with `tables`. `openapi` describes all these routes.
"""
