"""How a run ends when the launcher dies, stops it or dismisses the roles."""

import os
import signal
from pathlib import Path

import pytest

import jamlink
from emulator.runs.life import Ends, Life, LifeOptions
from emulator.scenario.resolve import prepare
from tests.helpers import busy, cli
from tests.integration.processes import until

ROLES = ("sender", "jammer", "receiver")
STUCK = """
import pathlib, time

def stuck(queue):
    pathlib.Path("called").touch()
    time.sleep(600)
    yield
"""


def launch(changes=None):
    setup = prepare(busy({"run.duration": "10min"} | (changes or {})))
    return Life(setup, Ends(), LifeOptions(out="run"))


def until_running(run):
    until(lambda: run.command("counters")["delivered_packets"])


def close_as_if_killed(run, role):
    """A killed process closes its pipes one by one, and may be pre-empted between two of them."""
    run._roles._children[role]._orders.close()


@pytest.mark.parametrize("first", ROLES)
def test_each_role_says_that_the_launcher_died_whichever_pipe_closes_first(first, capfd):
    with launch() as run:
        until_running(run)
        close_as_if_killed(run, first)
        until(lambda: all(child.ended for child in run._roles._children.values()))
    assert sorted(capfd.readouterr().err.splitlines()) == [
        f"{role}: error: the launcher vanished" for role in sorted(ROLES)
    ]


def test_so_does_a_role_whose_policy_is_stuck(capfd):
    Path("mine.py").write_text(STUCK)
    with launch({"policy.name": "mine.py:stuck"}) as run:
        until(Path("called").exists)
        close_as_if_killed(run, "sender")
        until(lambda: run._roles._children["sender"].ended)
    assert "sender: error: the launcher vanished\n" in capfd.readouterr().err


def test_roles_that_are_dismissed_print_nothing_and_record_the_true_cause(capfd):
    with launch() as run:
        until_running(run)
        run._roles.close()
    assert capfd.readouterr().err == ""
    assert jamlink.load_run("run").summary["failures"] == ["the launcher ended the run"]


SLOW_TO_EXIT = """
import atexit, pathlib, sys, time

@atexit.register
def linger():
    if b"\\0jammer\\0" in pathlib.Path("/proc/self/cmdline").read_bytes():
        pathlib.Path("exiting").touch()
        time.sleep(600)
"""


def test_stopping_a_run_whose_jammer_is_already_exiting_is_no_failure(echo, monkeypatch):
    Path("sitecustomize.py").write_text(SLOW_TO_EXIT)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    with jamlink.tunnel(echo.address) as link:
        cli("ctl", "stop", f"--jammer={link.jammer}")
        until(Path("exiting").exists)
    assert link.result.ok


def test_stopping_a_run_whose_jammer_does_not_answer_is_one():
    with launch() as run:
        until_running(run)
        os.kill(run._roles._children["jammer"]._process.watched.pid, signal.SIGSTOP)
    with pytest.raises(jamlink.RunError, match=r"the jammer .*(did not answer|vanished)"):
        run.gather()
    assert not jamlink.load_run("run").summary["complete"]
