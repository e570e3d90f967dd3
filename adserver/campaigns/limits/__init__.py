"""Limits on a contract's delivery, one file each. `Contract` lists them.

`base` has what a limit defines, and `combined` applies them all to a page view.
"""
