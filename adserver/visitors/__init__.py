"""Who is looking, and what may we tell of them?

`visitor` holds what a request says of its sender, and `crawlers` tells machines from people.
`detection` adds labels for device, slot and location, the last by way of `locations`. `consent`
reads consent strings, and `privacy` decides what is used and what exchanges are told.
"""
