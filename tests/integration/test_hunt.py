"""Hunts in real processes, for the bugs that are planted in `planted.py`."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import jamlink
from emulator.runs.defaults import prepare_network
from emulator.runs.life import Life
from tests.helpers import cli, save
from tests.integration.processes import PATIENCE, needs_namespaces, until

PLANTED = [sys.executable, "-S", str(Path(__file__).with_name("planted.py"))]
PATIENT = [f"--budget={5 * PATIENCE}", f"--timeout={PATIENCE}", "--jobs=2", "--out=found"]
LIMITS = {"budget": 5 * PATIENCE, "timeout": PATIENCE}
"""The time limit that a hunt chooses by itself would depend on the machine's speed."""

ON_THE_CLIENTS_CLOCK = """
import os, types
from emulator.cli.main import main
from emulator.hunting import subjects

subjects.time = types.SimpleNamespace(monotonic=lambda: os.path.getsize("seconds"))
main()
"""
"""The command `jamlink`, but a run's time passes only as the planted client counts its waits."""


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def planted(bug, messages=1):
    server, client = ([*PLANTED, role, bug, str(messages)] for role in ("server", "client"))
    check = f"test $(wc -l <$JAMLINK_SCRATCH/ledger) = {messages}"
    options = [f"--server={shlex.join(server)}", f"--check={check}", f"--wait={PATIENCE}s"]
    return [*options, "--only=port=7000", "--", *client]


def hunt(*arguments, status=1):
    return json.loads(cli("hunt", "--json", *PATIENT, *arguments, status=status).stdout)


def faults_in(found):
    return [(one["direction"], one["packet"], one["fault"]) for one in found["faults"]]


def status_of(line):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(line, shell=True, env=os.environ | {"PATH": path}).returncode


def test_a_retry_that_is_carried_out_twice_is_found_saved_and_run_again():
    found = hunt("--faults=loss", "--delay=1ms", *planted("twice"))
    assert faults_in(found) == [("return", 1, "loss")]
    assert found["faults"][0]["description"] == 'UDP "ok 0", 32 bytes'
    assert found["failure"] == "the check ended with status 1"
    assert found["confirmed"] and found["failed_reruns"] == found["reruns"] >= 2
    assert Path("found/scratch/ledger").read_text().split()[:2] == ["0", "0"]
    assert b"ok 0" in Path("found/far.pcap").read_bytes()
    tables = jamlink.Scenario.load(found["scenario"]).tables
    assert (tables["return"]["loss"], "duration" in tables["run"]) == ([1], False)
    assert "exec --only port=7000 --delay 1ms --return-loss nth:1 " in found["replay"]
    assert status_of(found["replay"]) == 1
    assert status_of(found["replay"].replace("twice", "none")) == 0


def test_a_client_that_gives_up_is_found_among_other_traffic():
    *options, dashes, python, flag, script, role, bug, count = planted("gives-up")
    noise = "import socket; socket.socket(2, 2).sendto(b'noise', ('far', 9))"
    command = f'{python} -Sc "{noise}"; {python} {flag} {script} {role} {bug} {count}'
    narrow = "--faults=loss", "--max-losses=2", "--jobs=1"
    shown = cli("hunt", *PATIENT, *narrow, *options, dashes, "sh", "-c", command, status=1).stdout
    assert shown.startswith(
        "Found: with 2 faults, the command ended with status 1.\n\n"
        '  lose packet 1: UDP "pay 0", 33 bytes\n'
        '  lose packet 2: UDP "pay 0", 33 bytes\n'
    )
    assert "no answer to payment 0" in shown
    replayed = prepare_network(None, {"replay": "found"}, {}).rules
    assert (replayed.only.port, replayed.loss.packets) == (7000, {1, 2})


def test_a_server_that_assumes_order_dies():
    jammed = jamlink.Scenario(
        link={"rate": "10Mbit/s"}, jams={"at": [{"at": "0s", "duration": "1h"}]}
    )
    found = hunt(save(jammed), "--faults=reorder", "--reorder-by=200ms", *planted("order", 2))
    assert faults_in(found) == [("forward", 1, "reorder")]
    assert found["failure"] == "the server ended with status 1"
    assert "expected payment 0, but got 1" in Path("found/server.txt").read_text()


def test_a_sound_program_is_not_called_correct():
    options = "--faults=loss", "--max-losses=2"
    shown = cli("hunt", *PATIENT, *options, *planted("none")).stdout
    assert "every single loss (2)" in shown and "every pair of losses (4)" in shown
    assert "may still break it" in shown
    assert not Path("found").exists()


@pytest.mark.parametrize(
    ("script", "verdict"),
    [
        ("echo broken; exit 3", "The command fails with no faults"),
        ("test -e once || { touch once; echo broken; exit 3; }", "The command sometimes fails"),
    ],
)
def test_a_command_that_fails_by_itself_is_not_blamed_on_a_fault(script, verdict):
    shown = cli("hunt", *PATIENT, "--", "sh", "-c", script, status=2).stdout
    assert shown.startswith(verdict) and "\n  broken\n" in shown


def test_a_lost_last_acknowledgement_hangs_and_ctrl_c_gives_the_best_so_far():
    *options, dashes, python, flag, script, role, bug, count = planted("last-ack")
    # Three runs have no faults, two have one, and the sixth, the first rerun, waits for Ctrl-C.
    note = 'echo $$ >>pids; test $(wc -l <pids) -lt 6 || exec sleep infinity; exec "$@"'
    client = ["sh", "-c", note, "sh", python, flag, script, role, bug, count]
    command = ["hunt", "--json", *PATIENT, "--faults=loss", "--jobs=1", "--timeout=3s", *options]
    Path("seconds").touch()
    launcher = [sys.executable, "-P", "-c", ON_THE_CLIENTS_CLOCK]
    with subprocess.Popen(
        [*launcher, *command, dashes, *client], stdout=subprocess.PIPE
    ) as process:
        until(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) >= 6)
        process.send_signal(signal.SIGINT)
        found = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert (process.returncode, found["confirmed"]) == (1, False)
    assert faults_in(found) == [("return", 1, "loss")]
    assert found["failure"] == "the command timed out: it outlasted its limit of 3 s"
    assert "--duration 3s" in found["replay"]
    assert not any(Path("/proc", pid).exists() for pid in Path("pids").read_text().split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a command after --"),
        (["--", "no-such-program"], "command not found"),
        (["--faults=los", "--", "true"], "did you mean 'loss'"),
        (["--out=.", "--force", "--", "true"], "output.txt is not an earlier hunt's"),
    ],
)
def test_bad_input_runs_nothing_and_loses_nothing(arguments, message):
    Path("output.txt").write_text("mine")
    assert message in cli("hunt", *arguments, status=2).stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_finding_fails_a_test_with_keywords_that_replay_it(jammed_network):
    def each_datagram_comes_once(network):
        near, far = (host.socket(type=socket.SOCK_DGRAM) for host in (network.near, network.far))
        far.bind((network.far.address, 7))
        for word in (b"one", b"two"):
            near.sendto(word, far.getsockname())
            assert far.recv(9) == word

    with pytest.raises(AssertionError, match='duplicate packet 1: UDP "one"') as caught:
        jamlink.hunt(each_datagram_comes_once, faults="duplicate", rate="1Mbit/s", **LIMITS)
    assert caught.value.hunt.keywords == {"rate": "1Mbit/s", "duplicate": [1]}
    assert "b'one' == b'two'" in str(caught.value.__cause__)
    with pytest.raises(AssertionError):
        each_datagram_comes_once(jammed_network(**caught.value.hunt.keywords))


def test_a_hunt_through_a_tunnel_outlives_a_broken_link(echo, new_socket, monkeypatch):
    def gather_but_fail_once(life, gather=Life.gather, calls=[]):  # noqa: B006
        calls.append(gather(life))
        if len(calls) == 4:
            raise jamlink.RunError("the jammer vanished")
        return calls[-1]

    monkeypatch.setattr(Life, "gather", gather_but_fail_once)

    def is_echoed(link):
        (client := new_socket()).sendto(b"hello", link.address)
        return client.recv(9) == b"hello"

    outcome = jamlink.hunt(is_echoed, to=echo.address, faults=["duplicate"], **LIMITS)
    assert not outcome.summary["found"] and "every single duplicate (2)" in str(outcome)


def test_a_function_that_fails_by_itself_is_bad_input(echo):
    with pytest.raises(jamlink.InputError, match="with no faults: the test returned False"):
        jamlink.hunt(lambda _: False, to=echo.address, **LIMITS)


def test_any_network_has_a_scratch_folder_while_it_runs(jammed_network):
    network = jammed_network()
    network.far.run("touch $JAMLINK_SCRATCH/made", check=True)
    assert [path.name for path in network.scratch.iterdir()] == ["made"]
    network.stop()
    assert not network.scratch.exists()


def test_a_hunt_that_tried_no_fault_warns(echo):
    with pytest.warns(jamlink.JamlinkWarning, match="tried no fault: no packet crossed the link"):
        assert not jamlink.hunt(lambda link: None, to=echo.address, **LIMITS).summary["found"]


def test_a_hunt_tells_of_a_change_that_never_happens(echo, new_socket):
    def is_echoed(link):
        (client := new_socket()).sendto(b"hello", link.address)
        return client.recv(9) == b"hello"

    options = {"faults": "duplicate", "at": "1h:loss=100%", **LIMITS}
    with pytest.warns(jamlink.JamlinkWarning, match="the change at 1 h did not happen"):
        outcome = jamlink.hunt(is_echoed, to=echo.address, **options)
    assert len(outcome.summary["doubts"]) == 1
