"""What a tunnel keeps of a datagram besides its bytes: addresses, ports and the traffic class."""

import errno
import random
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import jamlink
from emulator.runtime.address import Address, listening_socket, parse_address
from tests.helpers import busy, cli, digest, save
from tests.integration.processes import PATIENCE, counters_when, free_port, needs, stage

TFTP = [sys.executable, Path(__file__).with_name("tftp_server.py")]


def udp(host):
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    sock.settimeout(PATIENCE)
    sock.bind((host, 0))
    return sock


def in_a_network_of_its_own(setup, script):
    """A wildcard address there takes nothing from the machine's real interfaces."""
    needs("unshare", "ip")
    own = ["unshare", "--user", "--map-root-user", "--net"]
    if subprocess.run([*own, "true"], capture_output=True).returncode:
        pytest.skip("this system lets no ordinary user make namespaces")
    Path("script.py").write_text(script)
    command = f"ip link set lo up && {setup} && exec {sys.executable} script.py"
    subprocess.run([*own, "sh", "-c", command], check=True, timeout=PATIENCE)


ROUND_TRIP = """
import socket, jamlink
def udp(address):
    family, *_, address = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)[0]
    return socket.socket(family, socket.SOCK_DGRAM), address
server, at = udp(({server!r}, 5000))
server.bind(at)
with jamlink.tunnel({to!r}, listen={listen!r}) as link:
    for host in {hosts!r}:
        client, tunnel = udp((host, link.address.port))
        client.settimeout(30)
        if "%" not in host:
            client.bind(("::1" if ":" in host else "127.0.0.1", 0))
        client.connect(tunnel)
        client.send(b"hello")
        server.sendto(*server.recvfrom(9))
        assert client.recv(9) == b"hello"
"""


@pytest.mark.parametrize(
    ("listen", "hosts", "server"),
    [
        ("0.0.0.0:0", ["127.0.0.2", "127.0.0.3"], "127.0.0.1"),
        ("[::]:0", ["127.0.0.2", "fd00::5", "fe80::5%lo"], "127.0.0.1"),
        ("[fe80::5%lo]:0", ["fe80::5%lo"], "fe80::5%lo"),
    ],
)
def test_a_connected_client_gets_its_replies(listen, hosts, server):
    setup = "ip address add fd00::5 dev lo nodad && ip address add fe80::5/64 dev lo nodad"
    script = ROUND_TRIP.format(
        listen=listen, hosts=hosts, server=server, to=str(Address(server, 5000))
    )
    in_a_network_of_its_own(setup, script)


def test_a_jammer_on_a_wildcard_address_answers_from_the_one_that_was_used():
    script = f"""
import os, subprocess, sys
os.environ["JAMLINK_KEY"] = "a key of some length"
roles = [
    ["jammer", {save(busy())!r}, "--listen=0.0.0.0:4935", "--out=run", "--optimum-budget=0"],
    ["sender", "--jammer=127.0.0.2:4935"],
    ["receiver", "--jammer=127.0.0.3:4935"],
]
roles = [subprocess.Popen([sys.executable, "-P", "-m", *role]) for role in roles]
try:
    assert [role.wait(60) for role in roles] == [0, 0, 0]
finally:
    for role in roles:
        role.kill()
"""
    in_a_network_of_its_own("true", script)
    assert jamlink.load_run("run").digest == digest(busy())


@pytest.mark.parametrize(
    ("listen", "to", "refused"),
    [
        ("0.0.0.0", "127.0.0.1", True),
        ("0.0.0.0", "127.0.0.9", True),
        ("[::]", "127.0.0.1", True),
        ("[::]", "[::1]", True),
        ("127.0.0.1", "0.0.0.0", True),
        ("127.0.0.1", "[::ffff:127.0.0.1]", True),
        ("0.0.0.0", "[::1]", False),
        ("127.0.0.1", "127.0.0.2", False),
    ],
)
def test_a_tunnel_that_would_send_to_itself(listen, to, refused):
    """It is never opened."""
    try:
        jamlink.tunnel(f"{to}:5000", listen=f"{listen}:5000")
    except jamlink.InputError as error:
        assert refused and "would send to itself" in str(error)
    else:
        assert not refused


@pytest.mark.parametrize("both_ways", [False, True])
def test_tftp_whose_server_answers_from_another_port(jammed_link, both_ways):
    needs("curl")
    Path("file").write_bytes(content := random.Random(1).randbytes(20_000))
    with subprocess.Popen([*TFTP, "127.0.0.1", "0"], stdout=subprocess.PIPE) as server:
        try:
            link = jammed_link(("127.0.0.1", int(server.stdout.readline())), both_ways=both_ways)
            fetch = ["curl", "-sS", "--noproxy", "*", *[f"tftp://{link.address}/file"] * 2]
            assert subprocess.check_output(fetch, timeout=PATIENCE) == 2 * content
        finally:
            server.kill()


def test_each_port_of_the_server_has_one_of_the_tunnel(jammed_link, new_socket):
    client, server, other = new_socket(), new_socket(), new_socket()
    link = jammed_link(server.getsockname())
    client.sendto(b"first", link.address)
    other.sendto(b"from elsewhere", server.recvfrom(20)[1])
    elsewhere = client.recvfrom(20)[1]
    client.sendto(b"to the other", elsewhere)
    client.sendto(b"to the server", link.address)
    assert (other.recv(20), server.recv(20)) == (b"to the other", b"to the server")


def class_of_next(sock):
    _, [(_, _, value)], _, source = sock.recvmsg(100, 64)
    return int.from_bytes(value, sys.byteorder), source


@pytest.mark.parametrize(("near", "far"), [("127.0.0.1", "::1"), ("::1", "127.0.0.1")])
def test_ecn_and_dscp_cross_both_ways_where_the_protocol_has_them(each_protocol, near, far):
    def options(sock):
        if sock.family == socket.AF_INET:
            return socket.IPPROTO_IP, socket.IP_TOS, socket.IP_RECVTOS
        return socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS

    with udp(near) as client, udp(far) as server:
        for sock in (client, server):
            sock.setsockopt(options(sock)[0], options(sock)[2], 1)
        with jamlink.tunnel(server.getsockname(), listen=(near, 0)) as link:
            sources = set()
            for there, back in ((0xB8 | 2, 3), (0, 0x28 | 1)):
                client.setsockopt(*options(client)[:2], there)
                client.sendto(b"x", link.address)
                heard, source = class_of_next(server)
                server.setsockopt(*options(server)[:2], back)
                server.sendto(b"y", source)
                sources.add(source)
                expected = (there, back) if each_protocol > 1 else (0, 0)
                assert (heard, class_of_next(client)[0]) == expected
    assert len(sources) == 1


TOO_LONG_FOR_IPV4 = bytes(65_520)


def test_a_reply_too_long_for_the_client_is_counted(jammed_link, capfd):
    with udp("127.0.0.1") as client, udp("::1") as server:
        link = jammed_link(server.getsockname())
        client.sendto(b"x", link.address)
        server.sendto(TOO_LONG_FOR_IPV4, server.recvfrom(9)[1])
        counters_when(link, lambda counters: counters["dropped_replies"] == 1)
    assert "Message too long" in capfd.readouterr().err


def test_so_are_a_datagram_too_long_for_the_server_and_a_strangers_reply(jammed_link, capfd):
    with udp("::1") as client, udp("127.0.0.1") as server, udp("127.0.0.2") as stranger:
        link = jammed_link(server.getsockname(), listen="[::1]:0")
        client.sendto(b"x", link.address)
        stranger.sendto(b"not from the server", server.recvfrom(9)[1])
        client.sendto(TOO_LONG_FOR_IPV4, link.address)
        counters_when(link, lambda c: c["dropped_replies"] == c["undeliverable_packets"] == 1)
    said = capfd.readouterr().err
    assert (said.count("Message too long"), said.count("a reply from 127.0.0.2")) == (1, 1)


@pytest.mark.parametrize(("policy", "reordered"), [(None, 2), ("fifo", 0)])
def test_reordering_is_counted_and_the_remedy_is_given_once(new_socket, capfd, policy, reordered):
    client, server = new_socket(), new_socket()
    with jamlink.tunnel(server.getsockname(), policy=policy) as link:
        link.jam("1h")
        for size in (10, 10, 1000):
            client.sendto(bytes(size), link.address)
        counters_when(link, lambda counters: counters["queued_packets"] == 3)
        link.clear()
        counters_when(link, lambda counters: counters["queued_packets"] == 0)
    assert link.result.summary["reordered_packets"] == reordered
    assert capfd.readouterr().err.count("--policy fifo keeps") == bool(reordered)


@pytest.mark.parametrize("roles_first", [False, True])
async def test_sigterm_to_every_process_at_once_ends_a_tunnel_in_good_order(echo, roles_first):
    async with stage() as run:
        tunnel = await run.start(
            "emulator", "tunnel", f"--to={Address(*echo.address)}", "--out=run"
        )
        await tunnel.says("control it with")
        launcher = psutil.Process(tunnel.process.pid)
        for process in [launcher, *launcher.children(recursive=True)][:: -1 if roles_first else 1]:
            process.send_signal(signal.SIGTERM)
        assert (await run.result()).ok


def test_a_kernel_that_refuses_large_buffers_gets_smaller_ones(monkeypatch):
    granted = []

    def like_bsd(sock, level, option, size):
        if size > 2**20:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        granted.append(size)

    monkeypatch.setattr(socket.socket, "setsockopt", like_bsd)
    listening_socket(parse_address("127.0.0.1:0", any_port=True)).close()
    assert granted == [2**20] * 2


def test_a_tunnel_that_carried_nothing_has_no_relative_throughput():
    arguments = f"--to=127.0.0.1:{free_port()}", "--duration=50ms"
    done = cli("tunnel", *arguments, "--set=expect.relative_throughput={min=0.5}", status=1)
    [folder] = Path("runs").iterdir()
    assert jamlink.load_run(folder).relative_throughput is None
    assert "nothing was carried" in done.stderr
