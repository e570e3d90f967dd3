"""Listening on a port, and accepting all who wait."""

import asyncio
import socket
from contextlib import ExitStack

import pytest

from adserver.web.standalone.listener import Acceptor, listening_sockets
from tests.support.servers import eventually


@pytest.mark.parametrize("first_is_shared", [False, True])
def test_a_port_that_is_taken_is_refused(first_is_shared):
    with listening_sockets("127.0.0.1", 0, shared=first_is_shared) as (first,):
        second = listening_sockets(*first.getsockname(), shared=False)
        with pytest.raises(OSError, match="in use"), second:
            pass


async def test_all_who_wait_are_accepted_in_one_turn_of_the_loop():
    class Counted(asyncio.Protocol):
        def __init__(self):
            with pytest.raises(BlockingIOError):  # Even the first finds nobody left.
                listener.accept()

        def connection_made(self, transport):
            accepted.append(transport)
            transport.close()

    accepted = []
    with listening_sockets("127.0.0.1", 0, shared=False) as (listener,), ExitStack() as clients:
        for _ in range(20):
            clients.enter_context(socket.create_connection(listener.getsockname()))
        acceptor = Acceptor(listener, Counted)
        await eventually(lambda: len(accepted) == 20)
        await acceptor.stop()
