"""Another user of the machine can neither join nor command a link that a launcher started."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import jamlink
from emulator.runtime import socket_owner
from emulator.runtime.address import Address
from emulator.runtime.control import ControlClient
from emulator.wire.datagram import Envelope, Hop, Kind
from tests.integration.processes import PATIENCE, free_port, needs_namespaces, until

NOBODY = 65_534


@pytest.fixture
def strangers_socket():
    """A socket belongs to whoever was the effective user when it was made."""
    try:
        os.seteuid(NOBODY)
    except OSError:
        pytest.skip("only root can act as another user")
    try:
        sock = socket.socket(type=socket.SOCK_DGRAM)
    finally:
        os.seteuid(os.getuid())
    with sock:
        sock.settimeout(PATIENCE)
        yield sock


def command(sock, jammer, name, run=0, envelope=None):
    """As a client of a user's own would. Returns the run's id as it was told, and the answer."""
    envelope, body = envelope or Envelope(), json.dumps({"command": name}).encode()
    sock.sendto(envelope.seal(Kind.CONTROL, Hop.FROM_CONTROL, run, 1, 0, body), jammer)
    _, _, told, _, _, answer = envelope.open(sock.recv(65_536))
    return told, json.loads(answer)


def test_a_stranger_is_refused_and_the_owners_own_client_is_not(strangers_socket, new_socket):
    with jamlink.tunnel("127.0.0.1:9") as link:
        for name in ("counters", "stop"):
            told, answer = command(strangers_socket, link.jammer, name)
            assert (told, "belongs to another user" in answer["error"]) == (0, True)
        run, counters = command(new_socket(), link.jammer, "counters")
        assert counters["state"] == "running"
        assert "link_time_s" in command(new_socket(), link.jammer, "jam", run)[1]
    assert link.result.summary["ignored_datagrams"] == {"another user": 2}
    assert link.result.summary["jams"] == 1


def test_a_key_lets_another_user_in(strangers_socket, monkeypatch):
    monkeypatch.setenv("JAMLINK_KEY", key := "k" * 20)
    with jamlink.tunnel("127.0.0.1:9") as link:
        answer = command(strangers_socket, link.jammer, "counters", 0, Envelope(key.encode()))[1]
    assert answer["state"] == "running"


def test_a_stranger_gets_no_role_while_the_servers_start(strangers_socket):
    needs_namespaces()
    jammer = Address("127.0.0.1", free_port())
    listen = "import socket, time; s = socket.create_server(('', 80)); time.sleep(1000)"
    server = f'touch up; until [ -e go ]; do sleep .02; done; exec {sys.executable} -c "{listen}"'
    options = "--out=run", f"--jammer={jammer}", f"--server={server}", "--wait=1h", "--quiet"
    with subprocess.Popen(
        [sys.executable, "-Pm", "emulator", "exec", *options, "--", "true"]
    ) as run:
        try:
            until(Path("up").exists)
            for hop in (Hop.FROM_SENDER, Hop.FROM_RECEIVER):
                strangers_socket.sendto(Envelope().seal(Kind.HELLO, hop, 0, 5, 0, b""), jammer)
            counters = ControlClient(jammer, Envelope()).command("counters")  # it comes after those
            assert counters["waiting_for"] == ["sender", "receiver"]
            strangers_socket.setblocking(False)
            with pytest.raises(BlockingIOError):
                strangers_socket.recv(100)
        finally:
            Path("go").touch()
    assert run.returncode == 0
    assert jamlink.load_run("run").summary["ignored_datagrams"]["another user"] == 2


@pytest.mark.parametrize(
    ("family", "bound", "seen_as"),
    [
        (socket.AF_INET, "0.0.0.0", "127.0.0.1"),
        (socket.AF_INET6, "::", "127.0.0.1"),
        (socket.AF_INET6, "::ffff:127.0.0.1", "127.0.0.1"),
        (socket.AF_INET6, "::1", "::1"),
    ],
)
@pytest.mark.parametrize("left_out", ["_ask_kernel", "_search_tables"])
def test_our_own_socket_is_known_while_it_is_open(family, bound, seen_as, left_out, monkeypatch):
    here = (seen_as, 4935)
    with socket.socket(family, socket.SOCK_DGRAM) as sock:
        sock.bind((bound, port := free_port()))
        monkeypatch.setattr(socket_owner, left_out, lambda *_: set())
        assert socket_owner.is_our_users((seen_as, port), here) is True
    assert socket_owner.is_our_users((seen_as, port), here) is None


@pytest.mark.parametrize("left_out", ["_ask_kernel", "_search_tables"])
def test_so_is_a_strangers(strangers_socket, left_out, monkeypatch):
    monkeypatch.setattr(socket_owner, left_out, lambda *_: set())
    strangers_socket.bind(("127.0.0.1", 0))
    assert socket_owner.is_our_users(strangers_socket.getsockname(), ("127.0.0.1", 4935)) is False


def test_a_capture_that_shows_the_runs_id_is_for_its_owner_alone():
    with jamlink.tunnel("127.0.0.1:9", pcap="x.pcap"):
        assert Path("x.pcap").stat().st_mode & 0o077 == 0
