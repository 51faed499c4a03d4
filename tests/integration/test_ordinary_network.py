"""What ordinary programs expect of a network. All traffic stays within its two hosts."""

import os
import re
import socket
import struct
import time

import pytest

from tests.integration.processes import PATIENCE, needs_namespaces


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def udp(host, port=0, family=socket.AF_INET):
    sock = host.socket(family, socket.SOCK_DGRAM)
    sock.settimeout(PATIENCE)
    sock.bind(("", port))
    return sock


def member(host, group, port):
    """A socket that gets what is sent to the group, and names no interface."""
    if ":" in group:
        sock = udp(host, port, socket.AF_INET6)
        request = socket.inet_pton(socket.AF_INET6, group) + bytes(4)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        return sock
    sock = udp(host, port)
    request = socket.inet_aton(group) + bytes(4)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    return sock


def test_multicast_crosses_both_ways_and_is_not_heard_by_its_sender(jammed_network):
    network = jammed_network()
    for port, group in enumerate(["224.0.0.251", "239.255.255.250", "ff02::fb", "ff05::c"], 5000):
        near, far = (member(host, group, port) for host in (network.near, network.far))
        near.sendto(b"anyone?", (group, port))
        assert far.recv(9) == b"anyone?"
        far.sendto(b"here", (group, port))
        assert near.recv(9) == b"here"


def test_broadcast_crosses_and_can_be_answered(jammed_network):
    network = jammed_network()
    near, far = udp(network.near), udp(network.far, 5000)
    near.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    for address in ("255.255.255.255", "192.0.2.3"):
        near.sendto(b"anyone?", (address, 5000))
        far.sendto(b"here", far.recvfrom(9)[1])
        assert near.recvfrom(9) == (b"here", (network.far.address, 5000))


def test_idle_hosts_send_nothing_and_have_no_way_out(jammed_network):
    network = jammed_network()
    with pytest.raises(OSError, match="unreachable"):
        udp(network.near).connect(("198.51.100.1", 9))  # which only looks for a route
    time.sleep(1.5)  # an interface announces itself within a second
    summary = network.stop().summary
    assert summary["arrived_packets"] == summary["return"]["arrived_packets"] == 0


def test_udp_segmentation_offload_gives_separate_packets(jammed_network):
    if tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < (6, 11):
        pytest.skip("before Linux 6.11 it needs checksum offload")
    network = jammed_network()
    far, segment_size = udp(network.far, 5000), (socket.SOL_UDP, 103, struct.pack("H", 1200))
    udp(network.near).sendmsg([bytes(3000)], [segment_size], 0, (network.far.address, 5000))
    assert [len(far.recv(4000)) for _ in range(3)] == [1200, 1200, 600]
