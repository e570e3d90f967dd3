"""What the adaptive policy learns, and the plan that it makes from that.

`model` (with `traffic` and `sample`) describes the traffic and knows no policy. `learner` turns it
into prices: `market` says what contracts would win, `demand` what they need, `solver` makes the
two meet.
"""
