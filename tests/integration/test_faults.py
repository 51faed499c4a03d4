"""Whatever the machine does, the result is the same or the failure is plain."""

import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import trio

import jamlink
from emulator.runtime.address import parse_address
from tests.helpers import busy, cli, digest, save
from tests.integration.processes import deliveries, stage, until_recorded

ROLES = ("sender", "jammer", "receiver")
LONGER = {"run.duration": "2s"}
ENDLESS = {"run.duration": "10min"}

# Version 2 is version 3's logic in version 1's frames, and the tests in memory run all three.
pytestmark = [
    pytest.mark.usefixtures("each_protocol"),
    pytest.mark.parametrize("each_protocol", [1, 3], indirect=True, ids="protocol-{}".format),
]


def assert_exact(result, scenario):
    assert result.digest == digest(scenario)
    packets = [int(row["packet"]) for row in deliveries()]
    assert packets == result.attempts[result.attempts["delivered"]]["packet"].tolist()


async def test_loss_doubles_and_delay_on_both_hops():
    async with stage() as run:
        _, address = await run.jammer(save(busy()))
        hops = [await run.relay(address, faults=0.2, seed=seed) for seed in (1, 2)]
        await run.start("sender", "--jammer", hops[0].address)
        await run.start("receiver", "--jammer", hops[1].address, "--save=got")
        result = await run.result()
    assert_exact(result, busy())
    assert result.summary["resent_datagrams"] > 0
    assert result.summary["lag_us"]["delivery"]["max"] > 5000


@pytest.mark.parametrize("name", ["sender", "receiver"])
async def test_icmp_errors_in_the_middle_of_a_run(name):
    scenario = busy({"run.duration": "3s"})
    async with stage() as run:
        _, address = await run.jammer(save(scenario))
        relay = await run.relay(address)
        addresses = {"sender": address, "receiver": address, name: relay.address}
        await run.start("sender", "--jammer", addresses["sender"])
        await run.start("receiver", "--jammer", addresses["receiver"], "--save=got")
        await until_recorded()
        await relay.refuse(0.5)
        result = await run.result()
    assert_exact(result, scenario)
    assert result.summary["resent_datagrams"] > 0
    assert result.summary["lag_us"]["delivery"]["max"] > 400_000


@pytest.mark.parametrize("name", ROLES)
async def test_a_role_stopped_for_a_second(name):
    scenario = busy({"run.duration": "4s"})
    async with stage() as run:
        roles = await run.roles(save(scenario))
        await until_recorded()
        roles[name].process.send_signal(signal.SIGSTOP)
        await trio.sleep(1)
        roles[name].process.send_signal(signal.SIGCONT)
        result = await run.result()
    assert_exact(result, scenario)
    assert result.summary["lag_us"]["delivery"]["max"] > 800_000
    assert not result.summary["kept_up"]
    assert "did not keep up" in roles["jammer"].output


async def test_a_socket_buffer_filled_with_strays():
    scenario, strays = busy({"run.duration": "3s"}), 6000
    async with stage() as run:
        roles = await run.roles(save(scenario))
        await until_recorded()
        roles["jammer"].process.send_signal(signal.SIGSTOP)
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            for _ in range(strays):
                sock.sendto(bytes(1200), parse_address(run.address))
        await trio.sleep(0.3)
        roles["jammer"].process.send_signal(signal.SIGCONT)
        result = await run.result()
    assert_exact(result, scenario)
    assert 0 < result.summary["ignored_datagrams"]["stray"] < strays  # the rest overflowed


def test_both_cores_busy():
    burn = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"
    burners = [subprocess.Popen([sys.executable, "-c", burn]) for _ in range(2)]
    try:
        assert jamlink.run(busy(), optimum_budget=0).digest == digest(busy())
    finally:
        for burner in burners:
            burner.kill()
            burner.wait()


def test_more_load_than_any_machine_can_pace():
    changes = {"link.rate": "1Tbit/s", "run.duration": "200us", "jams.mean_gap": "40ns"}
    done = cli("run", save(busy(changes)), "--json", "--optimum-budget=0")
    assert json.loads(done.stdout)["digest"] == digest(busy(changes))
    assert "did not keep up" in done.stderr
    assert "lower link.rate" in done.stderr
    done = cli("run", "scenario.toml", "--set=run.max_lag=10ms", "--json", status=1)
    assert "over run.max_lag" in done.stderr
    assert not json.loads(done.stdout)["complete"]


def assert_incomplete():
    result = jamlink.load_run("run")
    assert not result.summary["complete"]
    assert result.summary["attempts"] == len(result.attempts) >= 20
    whole = jamlink.simulate(busy({"run.duration": "60s"}), optimum_budget=0)
    assert (whole.attempts[: len(result.attempts)] == result.attempts).all()


@pytest.mark.parametrize("name", ROLES)
async def test_a_role_killed_by_hand(name):
    async with stage() as run:
        roles = await run.roles(save(busy(ENDLESS)))
        await until_recorded()
        roles.pop(name).process.kill()
        for survivor in roles.values():
            assert f"the {name} vanished" in await survivor.ends(1)
    assert_incomplete()


async def launched(run):
    launcher = await run.start("emulator", "run", save(busy(ENDLESS)), "--out=run")
    await until_recorded()
    children = psutil.Process(launcher.process.pid).children(recursive=True)
    return launcher, {
        name: child for child in children for name in ROLES if name in child.cmdline()
    }


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("name", ROLES)
async def test_a_role_killed_under_the_launcher(name):
    async with stage() as run:
        launcher, children = await launched(run)
        children[name].kill()
        assert f"the {name} vanished: it was killed" in await launcher.ends(1)
    assert children.keys() == set(ROLES)
    assert all(map(is_gone, children.values()))
    assert_incomplete()
    assert f"the {name} vanished" in jamlink.load_run("run").summary["failures"][0]


async def test_the_launcher_killed():
    async with stage() as run:
        launcher, children = await launched(run)
        launcher.process.kill()
        while not all(map(is_gone, children.values())):
            await trio.sleep(0.05)
    assert launcher.output.count("the launcher vanished") == 3
    assert_incomplete()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_the_launcher_interrupted(number):
    async with stage() as run:
        launcher, children = await launched(run)
        launcher.process.send_signal(number)
        assert "INCOMPLETE" in await launcher.ends(1)
    assert all(map(is_gone, children.values()))
    assert_incomplete()


@pytest.mark.parametrize("started", [1, 2, 4], ids=["server", "one role", "all"])
async def test_the_launcher_interrupted_as_it_starts_the_roles(started):
    async with stage() as run:
        launcher = await run.start("emulator", "run", save(busy(ENDLESS)), "--out=run")
        while (
            len(children := psutil.Process(launcher.process.pid).children(recursive=True)) < started
        ):
            await trio.lowlevel.checkpoint()
        launcher.process.send_signal(signal.SIGINT)
        assert re.search("interrupted|stopped", await launcher.ends(1))
        while not all(map(is_gone, children)):
            await trio.sleep(0.05)
    assert not Path("run").exists() or not jamlink.load_run("run").summary["complete"]


@pytest.mark.parametrize("name", ["sender", "jammer"])
async def test_a_role_interrupted_by_hand(name):
    async with stage() as run:
        roles = await run.roles(save(busy(ENDLESS)))
        await until_recorded()
        roles[name].process.send_signal(signal.SIGINT)
        for role in roles.values():
            expected = "was stopped" if name == "jammer" else "the sender was interrupted"
            assert expected in await role.ends(1)
    assert_incomplete()


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_a_disk_that_takes_no_more(command):
    def small_files():
        resource.setrlimit(
            resource.RLIMIT_FSIZE, (400_000 if command == "simulate" else 20_000,) * 2
        )

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    scenario = save(busy(ENDLESS))
    done = cli(command, scenario, "--out=run", status=1, preexec_fn=small_files, env=environment)
    assert "cannot write" in done.stderr
    assert "attempts.csv: File too large" in done.stderr
    assert_incomplete()


def test_a_port_in_use():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{sock.getsockname()[1]}"
        done = cli("run", "demo", "--jammer", address, "--out=run", status=2)
    assert f"cannot listen on {address}: Address already in use" in done.stderr
    assert not Path("run").exists()


async def test_a_second_sender_is_turned_away():
    async with stage() as run:
        jammer, address = await run.jammer(save(busy()))
        await run.start("sender", "--jammer", address)
        await jammer.says("the sender has joined")
        second = await run.start("sender", "--jammer", address, "--policy=fifo")
        assert "already has a sender" in await second.ends(1)
        run.programs.remove(second)
        await run.start("receiver", "--jammer", address, "--save=got")
        result = await run.result()
    assert_exact(result, busy())
    assert result.summary["ignored_datagrams"]["second sender"] >= 1


async def test_several_runs_at_once():
    scenario = save(busy(LONGER))
    async with stage() as run:
        for seed in range(3):
            await run.start("emulator", "run", scenario, f"--seed={seed}", "--optimum-budget=0")
        for program in run.programs:
            await program.ends()
    results = [jamlink.load_run(folder) for folder in Path("runs").iterdir()]
    assert {r.summary["seed"]: r.digest for r in results} == {
        seed: digest(scenario, seed=seed) for seed in range(3)
    }


async def test_a_simulation_interrupted():
    async with stage() as run:
        command = await run.start(
            "emulator", "simulate", save(busy({"run.duration": "5h"})), "--out=run"
        )
        await until_recorded()
        command.process.send_signal(signal.SIGINT)
        await command.ends(1)
    assert jamlink.load_run("run").summary["failures"] == ["the run was interrupted"]
