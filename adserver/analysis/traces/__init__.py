"""What traffic came, and what did the exchange bid for it?

A trace is an iterable of the `Visit`s that `visit` defines. `trace_file` reads one from disk:

1. `text` or `parquet` opens the file as lines or rows.
2. For a table, `header`, `ad_manager` and `layout` work out what each column means.
3. `times` reads the times, `ordering` sorts by them, and `pages` groups rows into page views.
4. `table` builds the visits, with `cells`, `price_columns` and `prices` to read the cells.
   For JSON Lines, `json_lines` builds them.
5. `live_terms` applies the server's own labels, currency rates and deals.

Other sources are `arrays` (numpy), `from_sample` (the server's traffic sample), and `generate` and
`month` (made-up traffic). `writing` saves a trace, and `priming` teaches it to the adaptive policy.
"""
