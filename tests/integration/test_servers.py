"""The servers of a network: they start before link time does, and a run says how they ended."""

import json
import sys
import time
from pathlib import Path

import pytest

import jamlink
from tests.helpers import cli
from tests.integration.processes import needs_namespaces, until
from tests.integration.test_exec import behind

LISTEN = "import socket, time; s = socket.create_server(('', {})); time.sleep(1000)"
SLOW = f'sleep 0.5; date +%s.%N >listens; exec {sys.executable} -c "{LISTEN.format(80)}"'


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def test_link_time_starts_after_the_servers_of_exec():
    script = f"{sys.executable} -P -m emulator ctl counters >counters; date +%s.%N"
    now = float(behind(f"--server={SLOW}", script=script).stdout)
    link_time_s = json.loads(Path("counters").read_text())["link_time_s"]
    assert link_time_s < now - float(Path("listens").read_text())


def test_link_time_starts_after_the_servers_of_a_network(jammed_network):
    network = jammed_network(server=[[sys.executable, "-c", LISTEN.format(81)], SLOW], wait="60s")
    assert network.counters()["link_time_s"] < time.time() - float(Path("listens").read_text())
    for port in (80, 81):
        network.near.socket().connect((network.far.address, port))


@pytest.mark.parametrize("server", [["python3", "-m", "http.server"], "", [Path("serve")], 80])
def test_what_is_not_a_list_of_commands_is_refused(server):
    with pytest.raises(jamlink.InputError, match="is not a command"):
        jamlink.network(server=server)


def test_a_network_tells_which_servers_died_and_not_those_that_it_ended(jammed_network):
    steady, fragile = ([sys.executable, "-c", LISTEN.format(port)] for port in (80, 81))
    daemon = f'{sys.executable} -c "{LISTEN.format(82)}" &'
    network = jammed_network(server=[steady, fragile, daemon], wait="60s")
    assert not any(server.died for server in network.servers)
    network.servers[1].process.kill()
    until(lambda: network.servers[1].died)
    (note,) = network.stop().summary["notes"]
    assert note.startswith("the server was killed by signal 9 (Killed) before the run was over")
    assert [server.status for server in network.servers] == [None, -9, 0]
    assert [server.died for server in network.servers] == [False, True, False]
    assert jamlink.load_run(network.directory).summary["notes"] == [note]
    assert network.stop().summary["notes"] == [note]


@pytest.mark.parametrize("status", [0, 3])
def test_exec_says_that_a_server_has_exited(status):
    server = f"until [ -e go ]; do sleep 0.02; done; echo $$ >pid; exit {status}"
    gone = "[ -s pid ] && grep -q zombie /proc/$(cat pid)/status"
    script = f"touch go; until {gone}; do sleep 0.02; done"
    done = behind("--quiet", "--wait=0", f"--server={server}", script=script)
    said = f"warning: the server ended with status {status} before the run was over: {server}\n"
    assert done.stderr == said


def test_a_run_says_why_it_ended():
    said = behind("--quiet", "--duration=200ms", script="exec sleep 100", status=143).stderr
    assert said == "warning: the run ended before the command: it reached its duration of 200 ms\n"
    Path("run").rename("first")
    said = cli("tunnel", "first", "--to=127.0.0.1:9", "--optimum-budget=0").stderr
    assert "it reached its duration of 200 ms; a replay of first lasts" in said
    script = f"{sys.executable} -P -m emulator ctl stop; exec sleep 100"
    assert "it was stopped, by" in behind("--duration=1h", script=script, status=143).stderr


def test_a_server_that_exits_without_listening_draws_one_warning(jammed_network):
    network = jammed_network()
    with pytest.warns(UserWarning, match="on no port after 1 s, and has ended with status 0: true"):
        network.serve("true", wait=1)
    assert network.stop().summary["notes"] == []
