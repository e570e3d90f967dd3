"""What would each policy have earned on this trace, and how near is that to the best possible?

`runner` makes the one pass. `weights` turns each visit into whole page views, and `simulation`
serves them under each policy, with `limits` for caps. `timeline`, `delivery`, `hidden_bids` and
`unmatched` take notes along the way.

`optimum` then poses the best allocation in hindsight, which `assignment` solves with `flow`.
`caveats` and `verdict` put the result into sentences, and `text_report` into tables.
"""
