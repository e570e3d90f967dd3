"""How do events reach other systems? Through an MQTT broker.

`publisher` sends the store's events and the contracts' states, `watch` follows them for
`adserver watch`, and `connection` makes the client that both use.
"""
