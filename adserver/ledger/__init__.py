"""What happened, and where is it kept?

`ledger` keeps this node's books in step with the store, by group commit of each `pending_entry`.
`sales` records a `sale`: in the books, in `rollups`, as `events`, and in the `outbox`, which sends
`billing_notices` by the retry schedule that those define. `corrections` books what no sale brings,
and `counters` counts what is no sale.
`documents`, `images`, `change_log` and `traffic_sample` keep other records in the store.
`tokens` encrypts, `store/` has the two stores, and `mqtt/` publishes the events.
"""
