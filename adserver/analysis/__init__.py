"""What would have happened, or will?

`traces` reads past traffic as visits. `replay` runs those through the serving engine, and compares
each policy with the best allocation in hindsight. `forecasts` projects past traffic forward, to say
how much a new contract could get, and at what price.
"""
