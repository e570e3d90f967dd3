"""Who may use the server? Users, API keys and sessions, all kept in the store.

`roles` has the four roles and `Caller`. `users`, `keys` and `sessions` each keep one kind of
record, and `directory` holds the three together. `passwords` hashes and checks passwords, and
`throttle` limits guesses at them.
"""
