"""Can I sell this, and for how little?

`sampler` keeps a `sample` of the traffic. From that `history`, `outlook` says what will come,
`market` who may have it, and `allocation` who gets it. `service` runs `forecast` in a `worker`.
"""
