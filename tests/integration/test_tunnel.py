import asyncio
import contextlib
import json
import random
import signal
from pathlib import Path

import psutil
import pytest
import trio

import jamlink
from emulator.runtime.address import Address, parse_address
from emulator.scenario.scenario import files_of
from tests.helpers import cli, digest
from tests.integration.processes import PATIENCE, counters_when, free_port, stage

JAMS = {"kind": "poisson", "mean_gap": "5ms"}


def test_every_size_crosses_unchanged_and_once(echo, new_socket):
    client, rng = new_socket(), random.Random(1)
    sent = [rng.randbytes(size) for size in (0, 1, 1099, 1100, 1101, 1180, 9000, 65_507) * 2]
    breaks = {"name": "chosen", "every": 3}
    with jamlink.tunnel(echo.address, rate="50Mbit/s", adversary=breaks, out="run") as link:
        for data in sent:
            client.sendto(data, link.address)
            assert client.recvfrom(65_536) == (data, link.address)
    assert echo.heard == sent
    assert link.result.summary["jammed_attempts"] == 7
    assert link.result.ok
    assert link.result.digest == digest("run") == digest("run/scenario.toml")


def test_several_clients_each_get_their_own_replies(echo, new_socket):
    clients = [new_socket() for _ in range(5)]
    sent = [{bytes([c]) * (1 + 40 * n + c) for n in range(30)} for c in range(5)]
    with jamlink.tunnel(echo.address, jams=JAMS, out="run") as link:
        for client, datagrams in zip(clients, sent, strict=True):
            for data in datagrams:
                client.sendto(data, link.address)
        assert [{client.recv(2000) for _ in range(30)} for client in clients] == sent
    assert len(echo.heard) == link.result.summary["delivered_packets"] == 150
    assert link.result.summary["clients"] == 5
    assert link.result.digest == digest("run")


def test_more_clients_than_are_remembered(echo, new_socket):
    with jamlink.tunnel(echo.address) as link:
        for number, client in enumerate([new_socket() for _ in range(230)] * 2):
            client.sendto(b"%d" % number, link.address)
            assert client.recv(100) == b"%d" % number


def test_lengths_pad_flush_and_refuse(echo, new_socket, capfd):
    client = new_socket()
    scenario = jamlink.Scenario(link={"rate": "8Mbit/s", "lengths": [100, 400]})
    with jamlink.tunnel(echo.address, scenario, policy="greedy", out="run") as link:
        client.sendto(bytes(401), link.address)
        client.sendto(b"short", link.address)
        assert client.recv(1000) == b"short"
    summary = link.result.summary
    assert (summary["refused_packets"], summary["padding_bytes"]) == (1, 95)
    assert link.result.waiting_times.tolist() == pytest.approx([0.0201])
    assert "refused a datagram of 401 bytes" in capfd.readouterr().err
    assert link.result.digest == digest("run")


def test_a_commanded_jam_fills_the_queue_to_its_limit(echo, new_socket):
    client = new_socket()
    with jamlink.tunnel(echo.address, queue_limit=10, out="run") as link:
        instant = link.jam()
        counters_when(link, lambda counters: counters["jams"] == 1)
        lasting = link.jam("1h")
        for _ in range(25):
            client.sendto(b"x", link.address)
        counters = counters_when(link, lambda c: c["arrived_packets"] + c["dropped_packets"] == 25)
        with pytest.raises(jamlink.InputError, match="no unit"):
            link.jam("5")
    assert [counters[f"{x}_packets"] for x in ("queued", "dropped", "delivered")] == [10, 15, 0]
    assert link.result.jams.tolist() == [
        (instant, instant),
        (lasting, pytest.approx(lasting + 3600)),
    ]
    assert echo.heard == []
    assert jamlink.simulate("run/scenario.toml").summary["jams"] == 2


def test_a_burst_is_either_let_in_or_counted(new_socket):
    client = new_socket()
    with jamlink.tunnel(new_socket().getsockname(), rate="1kbit/s") as link:
        (sender,) = [role for role in roles() if "sender" in role.cmdline()]
        sender.suspend()
        for _ in range(400):
            client.sendto(bytes(60_000), link.address)
        sender.resume()
        counters = counters_when(link, lambda c: c["arrived_packets"] + c["dropped_packets"] == 400)
    assert counters["dropped_packets"] > 0


def test_a_target_that_comes_up_late(new_socket, capfd):
    client, server = new_socket(), new_socket()
    target = server.getsockname()
    server.connect(target)  # now the port refuses everyone else
    with jamlink.tunnel(target) as link:
        client.sendto(b"too early", link.address)
        counters_when(link, lambda counters: counters["lag_us"]["delivery"]["max"] is not None)
        server.close()
        with type(server)(type=server.type) as server:
            server.bind(target)
            server.settimeout(PATIENCE)
            client.sendto(b"in time", link.address)
            assert server.recv(100) == b"in time"
    assert "Connection refused" in capfd.readouterr().err


@pytest.mark.parametrize("ending", ["ctl", "ctrl-c", "duration"])
async def test_from_a_shell(echo, new_socket, ending):
    client, lasts = new_socket(), ["--duration=8s"] * (ending == "duration")
    async with stage() as run:
        to = f"--to={Address(*echo.address)}"
        tunnel = await run.start("emulator", "tunnel", to, "--jam-every=1h", "--out=run", *lasts)
        found = await tunnel.says(r"listening on (\S+),.*\n.*--jammer (\S+)")
        client.sendto(b"hello", parse_address(found[1]))
        assert client.recv(100) == b"hello"
        if ending == "ctl":
            cli("ctl", "jam", "--for=2ms", "--jammer", found[2])
            assert json.loads(cli("ctl", "counters", "--jammer", found[2]).stdout)["jams"] == 1
            cli("ctl", "stop", "--jammer", found[2])
        elif ending == "ctrl-c":
            tunnel.process.send_signal(signal.SIGINT)
        result = await run.result()
    assert result.ok
    assert (result.summary["policy"], result.delivered_bytes) == ("prudent-greedy", 5)
    assert result.digest == digest("run")


def test_ctl_refuses_a_command_too_long_for_a_datagram():
    done = cli("ctl", "jam", f"--for={'1' * 2000}ms", f"--jammer=127.0.0.1:{free_port()}", status=2)
    assert "too long" in done.stderr


def test_ctl_with_no_jammer():
    done = cli("ctl", "counters", f"--jammer=127.0.0.1:{free_port()}", status=1)
    assert "no jammer answers" in done.stderr


def round_trip(link, client):
    client.sendto(b"ping", link.address)
    return client.recv(100)


async def test_under_trio(echo, new_socket):
    async with jamlink.tunnel(echo.address) as link:
        assert round_trip(link, new_socket()) == b"ping"
    assert link.result.delivered_bytes == 4
    assert not link.directory.exists()
    assert jamlink.run("claim-1").ok


def test_under_asyncio(echo, new_socket):
    async def main():
        async with jamlink.tunnel(echo.address) as link:
            assert round_trip(link, new_socket()) == b"ping"
        assert jamlink.run("claim-1").ok  # as a notebook would: blocking, inside a running loop
        return link.result

    assert asyncio.run(main()).attempts["length"].tolist() == [4]


def roles():
    found = []
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):  # It has ended, though it may be a zombie.
            if "--launched" in child.cmdline():
                found.append(child)
    return found


async def test_cancellation_leaves_no_process(echo):
    with trio.move_on_after(0.01) as scope:
        async with jamlink.tunnel(echo.address):
            assert len(roles()) == 3
            await trio.sleep_forever()
    assert scope.cancelled_caught
    assert roles() == []


def test_a_port_in_use_leaves_nothing(echo, new_socket):
    tunnel = jamlink.tunnel(echo.address, listen=new_socket().getsockname(), out="run")
    with pytest.raises(jamlink.InputError, match="already in use"), tunnel:
        pass
    assert roles() == []
    assert not Path("run").exists()


SUITE = """
import os, socket, psutil, pytest

@pytest.mark.parametrize("works", [True, True, False])
def test_it(jammed_link, works):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(60)
        link = jammed_link(server.getsockname(), adversary={"name": "chosen", "first": 2})
        with open("roles", "a") as file:
            print(*(child.pid for child in psutil.Process().children(recursive=True)), file=file)
        server.sendto(b"hi", link.address)
        assert server.recv(10) == b"hi"
        assert link.counters()["jammed_attempts"] == 2
    assert works
"""


def test_the_fixture_under_xdist(pytester):
    pytester.makepyfile(SUITE)
    outcome = pytester.runpytest_subprocess("-n2", "--jamlink-seed=41")
    outcome.assert_outcomes(passed=2, failed=1)
    (line,) = [line for line in outcome.outlines if line.startswith("seed 41, run directory")]
    assert jamlink.load_run(line.split(" ", 4)[-1]).summary["seed"] == 41
    pids = [int(pid) for pid in Path("roles").read_text().split()]
    assert len(pids) == 3 * 4  # the roles, and the server that forks them
    assert not any(map(psutil.pid_exists, pids))


def test_the_plugin_leaves_a_suite_with_its_own_emulator_alone_until_it_is_used(pytester):
    pytester.makepyfile(
        emulator="MINE = True",
        test_it="""
        import sys
        def test_without():
            assert not [name for name in sys.modules if name.startswith(("emulator", "jamlink"))]
            import emulator
            assert emulator.MINE
        def test_with(jammed_link):
            pass
        """,
    )
    outcome = pytester.runpytest_subprocess()
    outcome.assert_outcomes(passed=1, errors=1)
    outcome.stdout.fnmatch_lines(["*`emulator` is hidden by*emulator.py*rename that module*"])


def test_a_queue_limit_takes_the_place_of_the_scenarios(new_socket):
    client = new_socket()
    scenario = jamlink.Scenario(link={"rate": "1Mbit/s", "queue_limit": 5})
    with jamlink.tunnel(new_socket().getsockname(), scenario, queue_limit=20) as link:
        link.jam("1h")
        for _ in range(30):
            client.sendto(b"x", link.address)
        counters = counters_when(link, lambda c: c["arrived_packets"] + c["dropped_packets"] == 30)
    assert counters["arrived_packets"] == 20
    assert files_of(link.result.scenario) == []  # the temporary run directory has gone
