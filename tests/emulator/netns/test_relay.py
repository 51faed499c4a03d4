"""The relay between two sockets on loopback, with no namespace."""

import os
import socket
import threading

import pytest
import trio

from emulator.netns import relay
from emulator.netns.route import Route
from emulator.runtime.address import Address
from tests.integration.processes import PATIENCE


@pytest.fixture
def ends():
    """The client's and the server's socket of one relayed TCP connection."""
    stopped, stop = os.pipe()
    with (
        socket.create_server(("127.0.0.1", 0)) as front,
        socket.create_server(("127.0.0.1", 0)) as back,
    ):
        back.settimeout(PATIENCE)
        route = Route(front, [Address(*back.getsockname())])
        thread = threading.Thread(target=trio.run, args=(relay.serve, [route], stopped))
        client = socket.create_connection(front.getsockname(), PATIENCE)
        thread.start()
        try:
            with client, back.accept()[0] as server:
                server.settimeout(PATIENCE)
                yield {"client": client, "server": server}
        finally:
            os.close(stop)
            thread.join()
            os.close(stopped)


def read_to_the_end(sock):
    with sock.makefile("rb") as file:
        return file.read()


@pytest.mark.parametrize(("first", "second"), [("client", "server"), ("server", "client")])
def test_a_half_close_is_passed_on_and_leaves_the_other_direction_open(ends, first, second):
    ends[first].sendall(b"that is all")
    ends[first].shutdown(socket.SHUT_WR)
    assert read_to_the_end(ends[second]) == b"that is all"
    ends[second].sendall(b"and the answer")
    ends[second].shutdown(socket.SHUT_WR)
    assert read_to_the_end(ends[first]) == b"and the answer"
