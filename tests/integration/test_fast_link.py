"""On a fast link the hosts get their packets through a transmit ring."""

import socket
import struct
from unittest import mock

from emulator.runtime import packet_ring
from tests.integration.processes import PATIENCE


def test_a_burst_of_any_sizes_and_families_comes_once_and_in_order(jammed_network):
    network = jammed_network(rate="10Gbit/s", mtu=9000)
    server = network.far.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    server.bind(("::", 9))
    server.settimeout(PATIENCE)
    hosts = [f"::ffff:{network.far.address}", network.far.address6]
    client = network.near.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    for burst in range(8):  # more than the ring has frames
        sent = [bytes([burst, n]) * (4000 if n == 30 else 50) for n in range(50)]
        network.jam("1h")
        for n, data in enumerate(sent):
            client.sendto(data, (hosts[n // 20 % 2], 9))
        network.clear()
        assert [server.recv(9000) for _ in sent] == sent
    assert network.stop().summary["arrived_packets"] == 400  # none was heard on its way out


def test_what_the_kernel_refuses_is_left_to_the_caller():
    frames = bytearray(2048 * 256)

    def send_two(*_):
        struct.pack_into("I", frames, 0, 0)
        struct.pack_into("I", frames, 2048, 0)
        raise OSError("no buffer space")

    with mock.patch.object(packet_ring.mmap, "mmap", return_value=frames):
        ring = packet_ring.TransmitRing(mock.Mock(sendto=send_two))
    assert [ring.send([b"packet"] * 5, None) for _ in range(2)] == [2, 0]
