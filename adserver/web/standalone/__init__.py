"""How does `adserver serve` take requests? The parts of its HTTP server around aiohttp.

`listener` opens the port and accepts connections. `fast_path` answers decisions and beacons past
aiohttp, if `plain_requests` finds them simple enough. `workers` runs several processes on one port.
"""
