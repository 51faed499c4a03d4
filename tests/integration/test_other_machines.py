"""`jamlink exec` with other Pythons, rights, streams and senders of signals."""

import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import jamlink
from tests.integration.processes import ORDINARY, PATIENCE, needs, needs_namespaces
from tests.integration.test_exec import EXEC, behind

PLAIN_EXEC = EXEC[len(ORDINARY) :]


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def test_a_python_with_no_pidfds_still_ends_the_server():
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import os, signal\nvars(os).pop('pidfd_open', 0), vars(signal).pop('pidfd_send_signal', 0)"
    )
    environment = os.environ | {"PYTHONPATH": os.path.abspath("site")}
    server = "--server=echo $$ >pid; exec sleep 30 >/dev/null 2>&1"
    behind("--wait=0", server, script="until [ -s pid ]; do sleep 0.02; done", env=environment)
    assert not psutil.pid_exists(int(Path("pid").read_text()))


def in_a_container(setup, *arguments):
    """As the root of namespaces of the test's own, whose rights `setup` then narrows."""
    needs("setpriv")
    own = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", f'{setup} "$@"', "sh"]
    command = [*own, *PLAIN_EXEC, "--quiet", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("lacking", ["net_admin", "net_raw"])
def test_root_without_a_network_capability_gets_a_user_namespace(lacking):
    read_only = "mount --bind /proc/sys /proc/sys && mount -o remount,bind,ro /proc/sys"
    setup = f"{read_only} && exec setpriv --bounding-set=-{lacking}"
    done = in_a_container(setup, "--", "sh", "-c", "id -u; grep -c jam0 /proc/net/if_inet6")
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, ["0", "1"], "")


def test_where_the_hosts_cannot_have_names_only_a_run_that_asks_for_one_fails():
    setup = "mkdir -p etc && mount --bind etc /etc && exec"  # so there is no /etc/hosts to cover
    done = in_a_container(setup, "--name=db", "--", "true")
    assert (done.returncode, "cannot give the far host a name" in done.stderr) == (1, True)
    assert in_a_container(setup, "--", "true").returncode == 0


COUNT_SIGNALS = """
import os, signal, sys
if sys.argv[1] == "leaves":
    os.setpgid(0, 0)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGUSR2])
print("ready", flush=True)
while True:
    print(signal.Signals(signal.sigwait([signal.SIGUSR1, signal.SIGUSR2])).name, flush=True)
"""


@pytest.mark.parametrize("command", ["stays", "leaves"])
def test_a_signal_reaches_the_command_once_whether_sent_to_jamlink_or_its_group(command):
    arguments = [*EXEC, "--quiet", "--", sys.executable, "-c", COUNT_SIGNALS, command]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            for send in (os.killpg, os.kill, os.killpg, os.killpg, os.kill):
                if send is os.killpg and command == "stays":
                    # Held still, jamlink cannot send a copy so soon that the two would merge.
                    process.send_signal(signal.SIGSTOP)
                send(process.pid, signal.SIGUSR1)
                assert process.stdout.readline() == "SIGUSR1\n"
                process.send_signal(signal.SIGCONT)
                process.send_signal(signal.SIGUSR2)
                assert process.stdout.readline() == "SIGUSR2\n"
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()


def test_a_script_with_no_interpreter_line_is_run_by_the_shell():
    Path("bin").mkdir()
    Path("bin/mine").write_text('exit "$1"')
    Path("bin/mine").chmod(0o755)
    environment = os.environ | {"PATH": f"{os.path.abspath('bin')}:{os.environ['PATH']}"}
    assert subprocess.call([*EXEC, "--quiet", "--", "mine", "7"], env=environment) == 7


@pytest.mark.parametrize("closing", ["<&- >&-", "<&- >&- 2>&-"])
def test_closed_standard_streams(closing):
    arguments = ["--wait=0", "--server=echo hello", "--", "sh", "-c", "exit 7"]
    command = ["sh", "-c", f'exec "$@" {closing}', "sh", *EXEC, *arguments]
    assert subprocess.call(command, timeout=PATIENCE) == 7
    assert jamlink.load_run("run").ok


def test_quiet_draws_nothing_on_a_terminal():
    screen, terminal = pty.openpty()
    with open(screen, "rb", 0) as shown, open(terminal, "wb", 0) as stream:
        environment = os.environ | {"TERM": "xterm"}
        subprocess.check_call([*EXEC, "--quiet", "--", "true"], stderr=stream, env=environment)
        stream.write(b"end")
        assert shown.read(3) == b"end"
