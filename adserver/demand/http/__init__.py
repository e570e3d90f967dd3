"""How do we call other parties? With a small HTTP/1.1 client that is built for auctions.

`pool` is the client, and `endpoint` a URL or a proxy to call. `connecting` opens a socket, if its
address is allowed, and `connection` sends a request on it and reads the reply.
"""
