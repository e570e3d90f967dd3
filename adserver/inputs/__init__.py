"""Can this input be trusted?

`validation` turns untrusted data into typed records, or into an error that names the field. `urls`
has the one test of a web URL, and `typos` finds what a mistyped word meant. `spreadsheets` detects
a file's encoding and keeps exported cells from being run as formulas.
"""
