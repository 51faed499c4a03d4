"""A role's process, under a role that finishes at once."""

import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys
from emulator.runtime.address import Address, listening_socket
from emulator.runtime.process import Process, role_parser
from emulator.runtime.role import Role
from emulator.runtime.shell import Shell

name, when = sys.argv[1:]

class Brief(Role):
    finished = False
    receive = abort = None

    def poll(self, now):
        self.finished = True
        if when == "in its last step":
            signal.raise_signal(signal.Signals[name])
        return now + 10**9

def main(process):
    process.serve(Shell(listening_socket(Address("127.0.0.1", 0))), Brief())
    if when == "as it closes its files":
        signal.raise_signal(signal.Signals[name])
    print("closed")

Process("sender", role_parser("sender", "").parse_args([])).run(main)
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("when", ["in its last step", "as it closes its files"])
def test_a_signal_does_not_kill_a_role_that_has_finished(name, when):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, name, when], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "closed\n", "")
