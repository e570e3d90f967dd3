"""How does one process keep the books? In a SQLite file.

`store` implements the interface, on the thread of `worker_thread`. `file` opens, upgrades and
copies the file, whose tables are in `schema.sql` and `upgrade_to_*.sql`. `sums`, `meters`,
`documents` and `outbox` have the queries of those tables, which `bulk` runs on many rows at once.
"""
