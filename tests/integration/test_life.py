"""A link starts and ends well, whatever the program that holds it has done to its own process."""

import json
import multiprocessing
import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import trio
from scapy.all import rdpcap

import jamlink
from tests.helpers import busy, cli
from tests.integration.processes import ORDINARY, PATIENCE, is_alive, needs, needs_namespaces, until
from tests.integration.test_exec import EXEC, behind

NOWHERE = "127.0.0.1:9"


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def python(script, **options):
    command = [sys.executable, "-P", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ignore_sigchld():
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)


def test_exec_has_the_commands_status_though_sigchld_is_ignored_and_passes_that_on():
    script = "from signal import *; exit(7 if getsignal(SIGCHLD) == SIG_IGN else 1)"
    command = [*EXEC[len(ORDINARY) :], "--quiet", "--", sys.executable, "-c", script]
    assert subprocess.call(command, preexec_fn=ignore_sigchld, timeout=PATIENCE) == 7


def test_a_hunt_sees_a_failure_though_sigchld_is_ignored():
    done = cli("hunt", "--", "false", status=2, preexec_fn=ignore_sigchld)
    assert "fails with no faults: the command ended with status 1" in done.stdout


def test_so_does_a_network():
    script = "import jamlink\nwith jamlink.network() as n: print(n.near.run('exit 7').returncode)"
    assert python(script, preexec_fn=ignore_sigchld) == "7\n"


def test_a_forked_pool_does_not_keep_the_network_open():
    with jamlink.network(server="exec sleep 1000", wait=0) as network:
        pool = multiprocessing.get_context("fork").Pool(2)
    with pool:
        assert network.result.ok
        assert network.servers[0].process.returncode == -signal.SIGTERM
        assert pool.apply(abs, [-1]) == 1


FORKS_AND_DIES = """
import jamlink, os, psutil, time
with jamlink.network(server="exec sleep 1000", wait=0, out="run"):
    print(*(child.pid for child in psutil.Process().children(recursive=True)), flush=True)
    if (child := os.fork()) == 0:
        time.sleep(1000)
    print(child, flush=True)
    time.sleep(1000)
"""


def test_everything_ends_with_a_killed_program_whose_forked_child_lives_on():
    command = [sys.executable, "-P", "-c", FORKS_AND_DIES]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        ours = [psutil.Process(int(pid)) for pid in program.stdout.readline().split()]
        child = psutil.Process(int(program.stdout.readline()))
        program.kill()
        try:
            assert len(ours) == 6  # the fork server, the keeper, three roles and the server
            until(lambda: not any(map(is_alive, ours)))
        finally:
            child.kill()
    assert jamlink.load_run("run").summary["failures"] == ["the launcher vanished"]


LEAVES_IN_THE_CHILD = """
import jamlink, os, sys
with jamlink.network() as network:
    if (child := os.fork()) == 0:
        sys.exit()
    os.waitpid(child, 0)
    print(network.counters()["state"], network.scratch.exists())
"""


def test_a_forked_child_that_leaves_the_block_leaves_the_link_to_its_parent():
    assert python(LEAVES_IN_THE_CHILD) == "running True\n"


WITH_A_DEFAULT_TIMEOUT = """
import jamlink, socket
socket.setdefaulttimeout(60)
with jamlink.network(rate="100Mbit/s") as network:
    server = network.far.socket(type=socket.SOCK_DGRAM)
    server.bind((network.far.address, 53))
    network.near.socket(type=socket.SOCK_DGRAM).sendto(b"hello", server.getsockname())
    print(server.recv(9), server.gettimeout())
"""


def test_a_default_timeout_applies_to_the_users_sockets_alone():
    assert python(WITH_A_DEFAULT_TIMEOUT) == "b'hello' 60.0\n"


def test_packets_that_have_crossed_reach_the_hosts_before_those_are_removed(capfd):
    with jamlink.network(delay="1s") as network:
        network.near.socket(type=socket.SOCK_DGRAM).sendto(b"late", (network.far.address, 53))
        until(lambda: network.counters()["delivered_packets"])
    summary = network.result.summary
    assert (summary["delivered_packets"], summary["undeliverable_packets"]) == (1, 0)
    assert "No such device" not in capfd.readouterr().err


COUNTS_DESCRIPTORS = """
import jamlink, os, threading
kept = []
for make in [jamlink.network, lambda: jamlink.tunnel("127.0.0.1:9")] * 2:
    with make() as link:
        kept.append(link)
    print(len(os.listdir("/proc/self/fd")), threading.active_count())
"""


def test_a_closed_link_holds_no_descriptor_and_no_thread():
    assert len(set(python(COUNTS_DESCRIPTORS).splitlines())) == 1


@pytest.mark.parametrize("limit", [12, 15, 18, 21, 24, 27])
def test_too_few_descriptors_give_the_remedy(limit):
    def lower():
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))

    command = [*EXEC, "--quiet", "--", "true"]
    done = subprocess.run(
        command, preexec_fn=lower, capture_output=True, text=True, timeout=PATIENCE
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode, done.stderr) == (0, "") or "`ulimit -n" in done.stderr
    assert limit > 12 or done.returncode == 1


FULL_DISK = """
import jamlink, resource
resource.setrlimit(resource.RLIMIT_FSIZE, (3001, 3001))
try:
    with jamlink.tunnel("127.0.0.1:9", out="run") as link:
        for _ in range(1000):
            link.set(delay="1ms")
except jamlink.RunError as error:
    print(error)
"""


def test_a_disk_that_fills_during_set_is_named_and_the_run_opens():
    said = python(FULL_DISK, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})
    assert said == f"cannot write {Path('run/scenario.toml').absolute()}: File too large\n"
    result = jamlink.load_run("run")
    assert result.summary["failures"] == [said.strip()]
    assert {change["delay"] for change in result.scenario.tables["change"]} == {"1ms"}


SLOW_TO_SAVE = """
import sys, time

def hook(event, arguments):
    if event == "os.rename" and "summary.json" in str(arguments) and "--launched" in sys.argv:
        hook.calls += 1
        end = time.monotonic() + 6 * (hook.calls == 2)
        while time.monotonic() < end:
            pass

hook.calls = 0
sys.addaudithook(hook)
"""


def test_a_jammer_that_is_busy_saving_is_waited_for(monkeypatch):
    Path("sitecustomize.py").write_text(SLOW_TO_SAVE)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    with jamlink.tunnel(NOWHERE) as link:
        stopped_at = time.monotonic()
    assert link.result.ok
    assert time.monotonic() - stopped_at >= 6


def test_a_flooded_tunnel_that_is_stopped_at_once_counts_every_datagram(new_socket):
    client, sent = new_socket(), 20_000
    with jamlink.tunnel(new_socket().getsockname()) as link:
        for _ in range(sent):
            client.sendto(b"x", link.address)
    summary = link.result.summary
    assert sum(summary[f"{fate}_packets"] for fate in ("arrived", "dropped", "cut_off")) == sent


def test_a_client_that_bypasses_the_link_draws_a_warning(echo, new_socket):
    client = new_socket()
    network = jamlink.network(forward=[echo.address[1]], localhost=True, loss="100%")
    with pytest.warns(jamlink.JamlinkWarning, match="carried no packet") as caught, network:
        client.sendto(b"hello", echo.address)
        assert client.recv(9) == b"hello"
    assert [(str(one.message), one.filename) for one in caught] == [
        (*network.result.summary["notes"], __file__)
    ]


def test_so_does_a_fixture_and_a_suite_can_make_that_an_error(pytester):
    pytester.makepyfile("def test_it(jammed_link): jammed_link('127.0.0.1:9', loss=[2])")
    pytester.runpytest_subprocess().assert_outcomes(passed=1, warnings=1)
    strict = pytester.runpytest_subprocess("-Werror::jamlink.JamlinkWarning")
    strict.assert_outcomes(passed=1, errors=1)


def test_set_under_a_trace_warns_and_ctl_reset_undoes_any_set(echo, new_socket):
    Path("trace").write_text("time,loss\n0,0\n1000,0\n")
    client = new_socket()
    with jamlink.tunnel(echo.address, trace="trace") as link:
        said = cli("ctl", "set", "loss=100%", f"--jammer={link.jammer}").stderr
        assert said.startswith("warning: the trace sets loss too")
        for reset in (link.reset, lambda: cli("ctl", "reset", f"--jammer={link.jammer}")):
            reset()
            client.sendto(b"hello", link.address)
            assert client.recv(9) == b"hello"
            with pytest.warns(jamlink.JamlinkWarning, match="the trace sets loss too"):
                link.set(loss="100%")
        said = cli("ctl", "set", "loss=nth:1,2", f"--jammer={link.jammer}", status=2).stderr
        assert "a change takes only a share" in said and said.endswith("and then 0%\n")


def test_a_repeated_option_is_not_dropped_in_silence():
    said = cli("exec", "--only=port=53", "--only=port=80", "--", "true", status=2).stderr
    assert said.startswith("error: give --only once")
    said = behind("--quiet", "--loss=nth:1", "--loss=0%", script="true").stderr
    assert said == "warning: --loss is given more than once, and only the last one counts\n"
    said = behind("--quiet", "--force", "--loss=9%", "--set=link.loss=0", script="true").stderr
    assert said == "warning: --set link.loss overrules the option that sets it too\n"


def test_exec_has_a_scratch_folder_and_keeps_one_that_it_is_given():
    script = 'echo "$JAMLINK_SCRATCH"; touch "${JAMLINK_SCRATCH:?}/made"'
    assert not Path(behind("--quiet", script=script).stdout.strip()).exists()
    behind("--force", script=f"cd /; {script}", env=os.environ | {"JAMLINK_SCRATCH": "new/folder"})
    assert Path("new/folder/made").exists()


def test_a_program_can_run_as_another_user(jammed_network):
    near, options = jammed_network().near, {"capture_output": True, "text": True, "cwd": "/"}
    if not near._pair.has_all_users:
        with pytest.raises(PermissionError, match="only root"):
            near.run("true", user="nobody")
        return
    script = "id -un; id -G; grep -c jam0 /proc/net/dev"
    done = near.run(script, user="nobody", group=1, extra_groups=[2], **options)
    assert done.stdout.splitlines() == ["nobody", "1 2", "1"]


@pytest.mark.parametrize("kind", ["tunnel", "network"])
def test_a_capture_can_be_read_while_the_link_is_open(kind, new_socket):
    options = {"pcap": "x.pcap"}
    link = jamlink.tunnel(NOWHERE, **options) if kind == "tunnel" else jamlink.network(**options)
    with link:
        if kind == "tunnel":
            new_socket().sendto(b"needle", link.address)
        else:
            link.near.socket(type=socket.SOCK_DGRAM).sendto(b"needle", (link.far.address, 9))
        until(lambda: any(b"needle" in bytes(packet) for packet in rdpcap("x.pcap")))


INHERITS = """
import jamlink, json, os, time
from emulator.netns import system

def seen():
    jamlink.run("claim-1", policy="spy.py:spy", optimum_budget=0)
    return json.load(open("seen.json"))

seen()
os.environ["TZ"] = "ABC-5"
print(seen()["zone"])
print(os.nice(3) == seen()["niceness"])
system.detach_mounts()
print(os.readlink("/proc/self/ns/mnt") == seen()["mounts"])
"""
SPY = """
import json, os, time

def spy(queue):
    mounts = os.readlink("/proc/self/ns/mnt")
    with open("seen.json", "w") as file:
        json.dump({"zone": time.strftime("%Z"), "niceness": os.nice(0), "mounts": mounts}, file)
    while True:
        yield None
"""


def test_roles_have_the_present_time_zone_niceness_and_mounts():
    needs("unshare")
    Path("spy.py").write_text(SPY)
    command = ["unshare", "--user", "--map-root-user", sys.executable, "-P", "-c", INHERITS]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    said = subprocess.check_output(command, text=True, timeout=PATIENCE, env=environment)
    assert said.split() == ["ABC", "True", "True"]


async def test_a_cancelled_start_does_not_wait_for_the_server():
    network = jamlink.network(server="touch started; exec sleep 1000", wait="1h", out="run")

    async def hold():
        async with network:
            pytest.fail("it opened")

    async with trio.open_nursery() as nursery:
        nursery.start_soon(hold)
        await trio.to_thread.run_sync(until, Path("started").exists)
        nursery.cancel_scope.cancel()
    assert network.servers[0].process.returncode == -signal.SIGTERM
    assert not Path("run").exists()


def test_a_run_that_lists_very_many_losses_opens():
    lost = list(range(1, 400_001))
    jamlink.simulate(busy({"link.loss": lost}), out="run", optimum_budget=0)
    assert Path("run/scenario.toml").stat().st_size > 4 * 2**20
    assert jamlink.load_run("run").scenario.tables["link"]["loss"] == lost
    assert json.loads(Path("run/summary.json").read_text())["complete"]


async def test_a_cancelled_tunnel_still_hands_over_what_has_crossed(echo, new_socket):
    with trio.CancelScope() as scope:
        async with jamlink.tunnel(echo.address, at="0s:delay=2s,direction=forward") as link:
            new_socket().sendto(b"late", link.address)
            await link.wait_for_async(attempts=1, timeout=PATIENCE)
            scope.cancel()
            await trio.sleep_forever()
    assert (link.result.ok, link.result.delivered_bytes) == (True, 4)


SLOW_EXIT_HANDLER = """
import atexit, pathlib, sys, time

@atexit.register
def save():
    end = time.monotonic() + 4
    while time.monotonic() < end:
        pass
    pathlib.Path("saved").write_text("all")

if "--launched" not in sys.argv:
    atexit.unregister(save)

def mine(queue):
    while True:
        yield None
"""


def test_a_policys_exit_handler_may_work_for_a_while():
    Path("mine.py").write_text(SLOW_EXIT_HANDLER)
    jamlink.run(busy({"run.duration": "5ms"}), policy="mine.py:mine", optimum_budget=0)
    assert Path("saved").read_text() == "all"


def test_the_scratch_folder_goes_though_a_program_has_made_it_read_only():
    script = 'cd "$JAMLINK_SCRATCH" && pwd && mkdir -p a/b && touch a/b/c && chmod 500 a/b a .'
    assert not Path(behind("--quiet", script=script).stdout.strip()).exists()


MANY_CIRCUMSTANCES = """
import jamlink, os, psutil, time

def servers():
    return [one for one in psutil.Process().children() if one.status() != psutil.STATUS_ZOMBIE]

with jamlink.tunnel("127.0.0.1:9") as first:
    for number in range(4):
        os.environ["PYTHONANYTHING"] = str(number)
        with jamlink.tunnel("127.0.0.1:9"):
            pass
while len(servers()) > 2:
    time.sleep(0.05)
print(first.result.ok)
"""


def test_fork_servers_that_no_longer_fit_end_with_their_last_child():
    assert python(MANY_CIRCUMSTANCES) == "True\n"


def test_a_closed_network_starts_no_server():
    with jamlink.network() as network:
        pass
    with pytest.raises(jamlink.RunError, match="not open"):
        network.serve("true")


def test_only_a_test_that_passes_is_warned_and_at_its_own_line(pytester):
    pytester.makepyfile(
        test_them="""
        import pytest
        @pytest.mark.parametrize("end", [pytest.skip, pytest.fail, str])
        def test_it(jammed_link, end):
            jammed_link("127.0.0.1:9", loss="100%")
            end("now")
        """
    )
    outcome = pytester.runpytest_subprocess()
    outcome.assert_outcomes(passed=1, failed=1, skipped=1, warnings=1)
    outcome.stdout.fnmatch_lines(["*test_them.py:2: JamlinkWarning: the link has faults*"])


def test_an_interrupted_run_leaves_no_temporary_folder(monkeypatch, tmp_path):
    def interrupt(life):
        raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("emulator.runs.life.Life.wait_for_end", interrupt)
    with pytest.raises(KeyboardInterrupt):
        jamlink.run("tiny")
    assert list(tmp_path.iterdir()) == []


def test_a_server_that_does_not_exist_is_named():
    network = jamlink.network(server=[["no-such-server"]])
    with pytest.raises(jamlink.RunError, match="no-such-server: No such file"), network:
        pass


def test_a_link_cannot_be_opened_a_second_time():
    network = jamlink.network()
    with network:
        with pytest.raises(jamlink.RunError, match="opened only once"):
            network.__enter__()
        assert network.counters()["arrived_packets"] == 0
    with pytest.raises(jamlink.RunError, match="opened only once"):
        network.__enter__()
