"""How do several processes share the books? In Redis, where a Lua script makes a write atomic.

`store` implements the interface, over the connection in `client`. `scripts` has the Lua, with
`commit.lua` and `meters.lua`. `snapshot` reads the books for a start, and `upgrade` converts an
older format.
"""
