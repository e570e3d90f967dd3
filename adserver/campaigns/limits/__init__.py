"""What stops a contract from being served too often? Its limits, which `Contract` lists.

`base` has what a limit defines, `hard_cap` and `frequency_cap` are the two kinds, and `combined`
applies them all to a page view.
"""
