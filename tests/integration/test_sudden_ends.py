"""Each process of a link is stopped or killed at a random moment of the link's life.

The seed fixes a pause within each phase of that life. The run must then end by itself,
with a message that names the victim if it fails, and leave nothing but a directory that opens.
Set JAMLINK_TEST_SEEDS for more rounds.
"""

import os
import random
import re
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import jamlink
from tests.integration.processes import PATIENCE, is_alive, needs_namespaces, until, words_of
from tests.integration.test_exec import EXEC

VICTIMS = {
    "jammer": "jammer",
    "sender": "sender",
    "receiver": "receiver",
    "keeper": "keeper",
    "fork server": "emulator.runtime.fork_server",
    "launcher": "exec",
}
"""By its name in messages, a word of its command line."""
SEEDS = range(int(os.environ.get("JAMLINK_TEST_SEEDS", 1)))
PROMPTLY_S = PATIENCE / 4
"""Several times the longest wait for a stopped process, and well below that for a sleeping one."""
CASES = [
    (victim, number)
    for victim in VICTIMS
    for number in (signal.SIGKILL, signal.SIGSTOP)
    if (victim, number) != ("launcher", signal.SIGSTOP)  # that is Ctrl-Z, and ends nothing
]
SERVER = """
import socket
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.bind(("", 7))
while True:
    sock.sendto(*sock.recvfrom(99))
"""
CLIENT = """
import socket, time
open("running", "w").close()
sock = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(60):
    sock.sendto(b"x", ("192.0.2.2", 7))
    time.sleep(0.005)
open("ending", "w").close()
"""
PHASES = {"starting": 0.1, "running": 0.3, "ending": 0.15}
"""With about how long each lasts. A file of that name shows that a later one has begun."""


def processes_of(mark):
    """All that descend from the launcher, also once it has gone."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("JAMLINK_TEST_MARK") == mark and is_alive(process):
                found.append(process)
    return found


def find(victim, launcher):
    """A role looks like the fork server until it has renamed itself, so the parent counts too."""
    if victim == "launcher":
        return launcher if len(launcher.children()) else None
    for process in launcher.children(recursive=victim != "fork server"):
        if VICTIMS[victim] in words_of(process):
            return process
    return None


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("victim", "number"), CASES, ids=lambda x: getattr(x, "name", x))
@pytest.mark.parametrize("phase", PHASES)
def test_a_sudden_end(victim, number, phase, seed):
    needs_namespaces()
    chance, mark = random.Random(f"{victim} {int(number)} {phase} {seed}"), uuid.uuid4().hex
    Path("server.py").write_text(SERVER)
    Path("tmp").mkdir()
    options = "--quiet", "--delay=50ms", "--wait=1h", f"--server=exec {sys.executable} -S server.py"
    command = [*EXEC, *options, "--", sys.executable, "-S", "-c", CLIENT]
    environment = os.environ | {"JAMLINK_TEST_MARK": mark, "TMPDIR": os.path.abspath("tmp")}
    with open("said", "w") as said, subprocess.Popen(command, stderr=said, env=environment) as run:
        try:
            launcher, target = psutil.Process(run.pid), None
            while run.poll() is None and not (
                target and (phase == "starting" or Path(phase).exists())
            ):
                target = target or find(victim, launcher)
                time.sleep(0.002)
            time.sleep(chance.uniform(0, PHASES[phase]))
            with suppress(psutil.NoSuchProcess):  # on a busy machine we may have come too late
                if target is not None:
                    target.send_signal(number)
            status = run.wait(PROMPTLY_S)
            until(lambda: not processes_of(mark))
        finally:
            for process in processes_of(mark):
                process.kill()
    check_message(victim, status, Path("said").read_text())
    check_directory(victim, status)


def check_message(victim, status, said):
    assert "Traceback" not in said
    errors = re.findall(r"error: (.*)", said)
    assert all(re.match(f"the {victim}.* (vanished|did not answer)", x) for x in errors), said
    assert victim == "launcher" or bool(errors) == bool(status), said


def check_directory(victim, status):
    if not Path("running").exists():  # it failed before link time began, and may have no record
        with suppress(jamlink.InputError):
            assert not jamlink.load_run("run").ok
        assert victim == "launcher" or not Path("run").exists() or jamlink.load_run("run")
        return
    result = jamlink.load_run("run")
    assert jamlink.simulate("run", optimum_budget=0).summary["arrived_packets"] <= len(
        result.arrivals
    )
    assert len(result.return_link.attempts) == result.return_link.summary["attempts"]
    assert list(Path("tmp").iterdir()) == []
    if victim != "launcher":
        assert result.ok == (status == 0)
        assert all(victim in failure for failure in result.summary["failures"])
