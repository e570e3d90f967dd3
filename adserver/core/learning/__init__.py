"""At what prices will all contracts deliver? The adaptive policy's learning and planning.

- `model` describes the traffic and knows no policy. It holds the volume by time (`traffic`) and a
  `sample` of slots, from which come the curve of `bids` and the `segments` of like slots.
- `plan` sets a price for each contract in each of the coming `periods`: `market` says what
  contracts would win, `targets` what they need, and `solver` makes the two meet.
- `learner` plans again as time passes, corrected by `delivery_rates`, and keeps its `saved_state`.
"""
