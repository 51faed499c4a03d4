"""What ordinary programs expect of a network. All traffic stays within its two hosts."""

import os
import re
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jamlink
from emulator.netns import names
from emulator.netns.sides import environment_for
from tests.integration.processes import PATIENCE, free_port, needs, needs_namespaces
from tests.integration.test_exec import HTTP, behind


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


def test_an_ordinary_user_fetches_by_name_past_a_proxy():
    needs("curl")
    Path("file").write_text("hello ")
    Path("tmp").mkdir()
    hosts = "far", "api.example.com", "$JAMLINK_FAR", "[$JAMLINK_FAR6]"
    script = (
        "curl -sSg " + " ".join(f"http://{host}/file" for host in hosts) + "; getent hosts near"
    )
    environment = os.environ | {
        "http_proxy": "http://127.0.0.1:9",
        "TMPDIR": os.path.abspath("tmp"),
    }
    before = Path("/etc/hosts").read_bytes()
    done = behind("--name=API.example.com", f"--server={HTTP}", script=script, env=environment)
    assert done.stdout.split() == [*["hello"] * 4, "192.0.2.1", "near"]
    assert (Path("/etc/hosts").read_bytes(), os.listdir("tmp")) == (before, [])


def test_names_from_python_leave_the_working_directory_and_the_machine_alone(jammed_network):
    Path("inner").mkdir()
    network = jammed_network(name="db")
    code = "import os, socket; print(socket.gethostbyname('db'), os.getcwd())"
    done = network.far.run([sys.executable, "-c", code], cwd="inner", stdout=subprocess.PIPE)
    assert done.stdout.decode().split() == ["192.0.2.2", os.path.abspath("inner")]
    assert "192.0.2.2 db" not in Path("/etc/hosts").read_text()


def test_our_names_come_before_the_machines():
    lines = names.hosts_file("10.0.0.1 db other # far\n::1 FAR\n\n", ["db"]).splitlines()
    assert lines == ["192.0.2.1 near", "192.0.2.2 far", "192.0.2.2 db", "10.0.0.1 other"]
    resolved = names.files_first("passwd: files\nhosts: resolve [!UNAVAIL=return] files\n")
    assert resolved.split()[2:5] == ["hosts:", "files", "resolve"]
    assert names.files_first("hosts:  files dns") == "hosts:  files dns"


def test_the_users_own_exemptions_from_a_proxy_are_kept():
    found = environment_for({"ALL_PROXY": "x", "NO_PROXY": "a, b"}, [])
    assert found["no_proxy"] == found["NO_PROXY"]
    assert {"a", "b", "far", "localhost"} <= set(found["no_proxy"].split(","))
    assert environment_for({"https_proxy": "x", "no_proxy": "*"}, [])["no_proxy"] == "*"
    assert environment_for({"no_proxy": "a"}, [])["no_proxy"] == "a"


def test_a_jumbo_packet_crosses_whole(jammed_network):
    network = jammed_network(mtu=9000)
    far = udp(network.far, 5000)
    udp(network.near).sendto(bytes(9000 - 28), (network.far.address, 5000))
    assert len(far.recv(9000)) == 9000 - 28
    assert list(network.stop().arrivals["length"]) == [9000]


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"mtu": 9001}, "from 68 to 9000"),
        ({"mtu": 67}, "from 68 to 9000"),
        ({"mtu": "big"}, "from 68 to 9000"),
        ({"mtu": 1500, "lengths": [576]}, "lengths is 576 bytes"),
        ({"name": "a b"}, "not a host name"),
        ({"name": "10.0.0.1"}, "not a host name"),
        ({"name": ["db", "localhost"]}, "is the near host"),
        ({"localhost": True}, "add one with --forward"),
        ({"localhost": True, "forward": 4935}, "forward 4935/tcp"),
    ],
)
def test_bad_options(options, problem):
    with pytest.raises(jamlink.InputError, match=problem):
        jamlink.network(**options)


@pytest.mark.parametrize("loopback", ["127.0.0.1", "::1"])
def test_a_forwarded_service_is_found_from_every_address(jammed_network, loopback):
    port, family = free_port(loopback), socket.AF_INET6 if ":" in loopback else socket.AF_INET
    network = jammed_network(forward=port, localhost=True)
    with (
        socket.create_server((loopback, port), family=family) as listener,
        socket.socket(family, socket.SOCK_DGRAM) as service,
    ):
        service.bind((loopback, port))
        service.settimeout(PATIENCE)
        for host in (network.far.address, network.far.address6, "127.0.0.1", "::1"):
            before = network.counters()["arrived_bytes"]
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            client = udp(network.near, family=family)
            client.connect((host, port))
            client.send(bytes(1000))
            service.sendto(b"here", service.recvfrom(1000)[1])
            assert client.recv(9) == b"here"
            client = network.near.socket(family)
            client.connect((host, port))
            client.sendall(bytes(1000))
            with listener.accept()[0] as connection:
                assert len(connection.recv(1000, socket.MSG_WAITALL)) == 1000
            assert network.counters()["arrived_bytes"] > before + 2000


def test_a_forwarded_service_that_is_down_draws_one_warning_and_may_come_up(jammed_network, capsys):
    port = free_port()
    network = jammed_network(forward=port)
    address, client = (network.far.address, port), udp(network.near)
    for _ in range(2):
        client.sendto(b"early", address)
        with pytest.raises(ConnectionResetError), network.near.socket() as stream:
            stream.connect(address)
            stream.recv(1)
    with socket.socket(type=socket.SOCK_DGRAM) as service:
        service.bind(("127.0.0.1", port))
        service.settimeout(PATIENCE)
        client.sendto(b"late", address)
        assert service.recv(9) == b"late"
    said = capsys.readouterr().err
    assert [said.count(f"{kind} port {port} is forwarded, but") for kind in ("TCP", "UDP")] == [
        1,
        1,
    ]
