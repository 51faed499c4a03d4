import socket
import threading
from types import SimpleNamespace

import pytest

from tests.integration.processes import PATIENCE


@pytest.fixture
def new_socket():
    made = []

    def make():
        sock = socket.socket(type=socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(PATIENCE)
        made.append(sock)
        return sock

    yield make
    for sock in made:
        sock.close()


@pytest.fixture
def echo(new_socket):
    """A server that returns each datagram, and keeps what it has heard."""
    sock, heard = new_socket(), []

    def serve():
        while (received := sock.recvfrom(65_536))[1] != sock.getsockname():
            heard.append(received[0])
            sock.sendto(*received)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    yield SimpleNamespace(address=sock.getsockname(), heard=heard)
    sock.sendto(b"", sock.getsockname())
    thread.join()
