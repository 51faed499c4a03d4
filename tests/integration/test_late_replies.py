"""A reply that comes after its client has closed reaches no other client."""

import subprocess
import sys

import pytest

from emulator.runtime.spare_ports import spare_ports
from tests.integration.processes import PATIENCE, needs, needs_namespaces

PROGRAM = """
import socket, time
import jamlink

def new_socket():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    sock.settimeout(60)
    return sock

def ask(client):
    client.sendto(b"?", link.address)
    return server.recvfrom(9)[1]

server, patient = new_socket(), [new_socket() for _ in range(30)]
with jamlink.tunnel(server.getsockname(), policy="fifo") as link:
    hasty = [new_socket() for _ in range(30)]
    unanswered = [ask(client) for client in hasty]
    for client in hasty:
        client.close()
    waiting = [ask(client) for client in patient]
    for address in unanswered:
        server.sendto(b"late", address)
    time.sleep(0.3)  # so that a stray reply comes before the right one
    for address in waiting:
        server.sendto(b"yours", address)
    print(*{client.recv(9).decode() for client in patient})
"""


def test_with_few_ports_the_tunnel_still_takes_none_that_a_client_had():
    """The range that is narrowed here belongs to a network namespace of the test's own."""
    needs_namespaces()
    needs("ip")
    narrow = "ip link set lo up && echo 40000 40129 >/proc/sys/net/ipv4/ip_local_port_range"
    own = ["unshare", "--user", "--map-root-user", "--net", "sh", "-c", f'{narrow} && exec "$@"']
    command = [*own, "sh", sys.executable, "-c", PROGRAM]
    assert subprocess.check_output(command, text=True, timeout=PATIENCE).split() == ["yours"]


@pytest.mark.parametrize(
    ("lowest", "highest", "count"),
    [(32768, 60999, 4096), (49152, 65535, 4096), (1100, 65500, 111), (1024, 65535, 0)],
)
def test_spare_ports_lie_outside_the_kernels_range(lowest, highest, count):
    ports = spare_ports(lowest, highest)
    assert len(set(ports)) == count
    assert all(1024 <= port < lowest or highest < port <= 65535 for port in ports)
