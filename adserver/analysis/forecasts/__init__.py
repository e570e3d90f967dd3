"""Can I sell this, and for how little?

A `request` holds the signed contracts and perhaps a *draft*: a contract that is not yet signed.
`forecast` takes it through these modules, with the helpers in `arrays`:

1. `history` holds past traffic, from the server's sample or from a trace.
2. `traffic_forecast`, with `volume`, says how many page views will come, and when.
3. `contracts` says when each contract can run, and how much it still needs.
4. `audiences` groups past page views by the contracts that they fit.
5. `future_traffic` spreads the coming page views over those groups and over time.
6. `allocation` shares them out between the contracts and the exchange.
7. `notes` adds the caveats, and `text` words the answer for a terminal.

In a server, `service` runs each forecast in a `worker` process. It also offers the labels and slots
that `inventory` finds in the sample.
"""
