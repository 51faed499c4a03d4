"""The servers of a network: they start before link time does, and a run says how they ended."""

import json
import sys
import time
from pathlib import Path

import pytest

import jamlink
from tests.integration.processes import needs_namespaces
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
