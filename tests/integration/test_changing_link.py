"""Real programs and processes on a link that changes, and a path that loses and delays."""

import json
import random
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jamlink
from tests.helpers import cli, cli_json
from tests.integration.processes import PATIENCE, needs, needs_namespaces, until
from tests.integration.test_exec import EXEC, behind


def test_ping_reports_the_losses_duplicates_and_delay_that_were_asked_for():
    needs_namespaces(), needs("ping")
    path = "--loss=nth:2", "--return-duplicate=nth:2", "--delay=20ms", "--jitter=5ms"
    # With -w, ping goes on until it has four replies, however slow the machine is.
    said = behind(*path, script="ping -c4 -i.1 -w60 far").stdout
    replies = re.findall(r"icmp_seq=(\d+) .* time=(\S+) ms( .DUP)?", said)
    assert [(int(n), bool(copy)) for n, _, copy in replies[:4]] == [
        (1, False),
        (3, False),
        (3, True),
        (4, False),
    ]
    assert min(float(ms) for _, ms, _ in replies) >= 30


def test_a_download_through_a_trace_survives_corruption_and_never_beats_the_trace():
    needs_namespaces(), needs("curl")
    Path("file").write_bytes(content := random.Random(1).randbytes(300_000))
    Path("trace").write_text("".join(f"{ms}\n" for ms in [*range(1, 30), 100]))
    server = f"--server={sys.executable} -m http.server 80 2>/dev/null"
    behind("--trace=trace", "--corrupt=3%", "--seed=1", server, script="curl -sS -o got far/file")
    assert Path("got").read_bytes() == content
    result = jamlink.load_run("run")
    back = result.return_link
    assert back.summary["corrupted_packets"] > 0
    ends, carried = back.attempts["end"], np.cumsum(back.attempts["length"])
    assert np.all(carried <= 30 * 1504 * np.ceil(ends * 10))
    Path("trace").unlink()
    assert jamlink.simulate("run", optimum_budget=0).summary["return"] == result.summary["return"]


@pytest.mark.parametrize(
    ("family", "far"), [(socket.AF_INET, "address"), (socket.AF_INET6, "address6")]
)
def test_only_limits_and_numbers_the_packets_that_the_path_hits(jammed_network, family, far):
    network = jammed_network(only={"protocol": "udp", "port": 53}, loss=[2])
    client, host = network.near.socket(family, socket.SOCK_DGRAM), getattr(network.far, far)
    servers = {port: network.far.socket(family, socket.SOCK_DGRAM) for port in (53, 54)}
    for port, server in servers.items():
        server.bind((host, port))
        server.settimeout(PATIENCE)
    for number in b"123":
        for port in (54, 53):
            client.sendto(bytes([number]), (host, port))
    assert [servers[54].recv(9) for _ in range(3)] == [b"1", b"2", b"3"]
    assert [servers[53].recv(9) for _ in range(2)] == [b"1", b"3"]
    replay = jamlink.simulate(network.stop().directory, optimum_budget=0)
    assert replay.losses[["packet", "cause"]].tolist() == [(3, "path")]


def test_set_and_reset_from_python_and_from_a_shell(jammed_link, echo, new_socket):
    link = jammed_link(echo.address, delay="1ms", return_rate="1Mbit/s", policy="fifo")
    client = new_socket()

    def copies_of(word):
        client.sendto(word, link.address)
        client.sendto(b"end" + word, link.address)
        return list(iter(lambda: client.recv(99), b"end" + word)).count(word)

    link.set(duplicate="100%", direction="return")
    assert copies_of(b"a") == 2
    cli("ctl", "set", "duplicate=100%", "rate=2Mbit/s", f"--jammer={link.jammer}")
    assert copies_of(b"b") == 4
    link.set(rate="5Mbit/s", delay="2ms")
    link.jam("1h", direction="forward")
    link.reset()
    assert copies_of(b"c") == 1
    counters = link.counters()
    assert (counters["arrived_packets"], counters["duplicated_packets"], counters["jams"]) == (
        2,
        0,
        0,
    )
    with pytest.raises(jamlink.InputError, match="did you mean 'jitter'"):
        link.set(jiter="1ms")
    result = link.stop()
    assert result.summary["arrived_packets"] == 6
    last = result.return_link.attempts[-1]
    assert last["end"] - last["start"] == pytest.approx(4 * 8 / 1e6)


def test_a_tunnel_that_stops_still_hands_over_what_a_longer_delay_holds(echo, new_socket):
    with jamlink.tunnel(echo.address) as link:
        link.set(delay="4.5s", direction="forward")  # longer than a launcher's usual patience
        new_socket().sendto(b"late", link.address)
        while not link.counters()["delivered_packets"]:
            pass
    assert (link.result.ok, link.result.summary["delivered_packets"]) == (True, 1)


def test_a_timeline_on_the_command_line():
    changes = "--at=2ms:rate=1Mbit/s,loss=5%", "--at=1ms:delay=3ms,direction=return"
    assert (
        cli_json("tunnel", "--to=127.0.0.1:9", "--duration=5ms", "--out=run", *changes)["format"]
        == 3
    )
    assert jamlink.load_run("run").return_link.scenario.tables["change"] == [
        {"at": "0.002s", "rate": "1Mbit/s", "loss": "5%"},
        {"at": "0.001s", "delay": "3ms"},
    ]
    assert "10s:rate=" in cli("tunnel", "--to=127.0.0.1:9", "--at=rate=1M", status=2).stderr


def test_a_signal_ends_the_wait_for_packets_that_a_long_delay_holds():
    needs_namespaces()
    command = [*EXEC, "--delay=1h", "--", "bash", "-c", "echo >/dev/udp/192.0.2.2/9"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(
                filter(None, (re.search(r"--jammer (\S+)`", x) for x in process.stderr))
            )[1]
            until(
                lambda: (
                    json.loads(cli("ctl", "counters", "--jammer", address).stdout)["state"]
                    == "ending"
                )
            )
            process.terminate()
            assert process.wait(PATIENCE) == 1
        finally:
            process.kill()
