"""Who owes what, and how are we doing? Revenue, statements, reports and metrics.

- `reports` is the way in, for the API and the console. `metrics` is that for Prometheus.
- `revenue` is the one sum of what was earned, `adjustments` corrects it, and `statements` bills it
  to `advertisers`.
- `summary`, `totals` and `contract_rows` give the figures so far, from the books.
- `daily` and `breakdown`, with its `dimensions`, give them by day, through `rollup_reader`.
- `recent_traffic` tries a contract on the traffic sample.
- `time_slicing` keeps all of these from holding up decisions.
"""
