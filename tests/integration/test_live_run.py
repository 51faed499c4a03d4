"""`jamlink.start`, `wait_for` and `--events`, with real processes."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import trio

import jamlink
from emulator.runs import assess
from tests.helpers import ROOT, busy, cli, digest, save
from tests.integration.processes import PATIENCE, is_alive, stage, until
from tests.integration.test_tunnel import roles

ENDLESS = busy({"run.duration": "10min", "arrivals.load": 0.1})
ONE_JAM = ROOT / "scripts/examples/scenarios/one-jam.toml"


def test_a_run_that_is_waited_for_equals_its_simulation_and_keeps_its_counters():
    with jamlink.start(busy(), optimum_budget=0) as run:
        result = run.wait()
        counters = run.counters()
        with pytest.raises(jamlink.RunError, match="the run has ended"):
            run.jam()
    assert (result.digest, result.ok, run.result) == (digest(busy()), True, result)
    assert (counters["state"], counters["delivered_bytes"]) == ("ended", result.delivered_bytes)


@pytest.mark.parametrize("by", ["leaving", "stop", "ctl"])
def test_a_run_that_is_steered_and_stopped_is_complete_and_replays(by):
    with jamlink.start(ENDLESS, out="run", optimum_budget=0) as run:
        run.wait_for(delivered_packets=3, timeout=PATIENCE)
        jammed_at = run.jam("5ms")
        changed_at = run.set(rate="4Mbit/s")
        run.wait_for(link_time_s=changed_at + 0.05, timeout=PATIENCE)
        if by == "stop":
            run.stop()
        elif by == "ctl":
            cli("ctl", "stop", f"--jammer={run.jammer}")
    result = run.result
    assert result.ok and result.summary["duration_s"] < 600
    assert any(start <= jammed_at < end for start, end in result.jams.tolist())
    assert result.digest == digest("run") == digest("run/scenario.toml")


def test_a_packet_is_delivered_only_once_it_has_been_handed_over(new_socket):
    server, client = new_socket(), new_socket()
    server.setblocking(False)
    with jamlink.tunnel(server.getsockname(), delay="150ms", both_ways=True) as link:
        for count in (1, 2):
            client.sendto(b"x", link.address)
            assert (
                link.wait_for(delivered_packets=count, timeout=PATIENCE)["arrived_packets"] == count
            )
            _, source = server.recvfrom(9)
        link.reset()
        server.sendto(b"y", source)
        assert link.wait_for(return_delivered_bytes=1, timeout=None)["delivered_packets"] == 0
        client.setblocking(False)
        assert client.recv(9) == b"y"


def test_a_wait_returns_the_links_own_counters_also_after_a_reset(new_socket):
    client = new_socket()
    with jamlink.tunnel("127.0.0.1:9", at="0s:delay=3s,direction=forward") as link:
        for _ in range(3):
            client.sendto(b"x", link.address)
        counters = link.wait_for(attempts=3, timeout=PATIENCE)
        assert (counters["delivered_packets"], counters.keys()) == (3, link.counters().keys())
        link.reset()
        assert link.wait_for(delivered_packets=0, timeout=0)["delivered_packets"] == 0


def test_the_solver_runs_by_default_only_for_an_expectation(monkeypatch):
    budgets, find = [], assess.find_bracket
    monkeypatch.setattr(assess, "find_bracket", lambda x, s: budgets.append(s) or find(x, 0))
    for expect in ({"jams": {"min": 0}}, {"optimum": {"min": 0}}):
        with jamlink.start(ENDLESS.replace({"expect": expect})):
            pass
    assert budgets == [0, 5]


def test_a_timeout_shows_the_counters(new_socket):
    with jamlink.tunnel("127.0.0.1:9", loss="100%") as link:
        new_socket().sendto(b"hello", link.address)
        link.wait_for(lost_packets=1, timeout=PATIENCE)
        with pytest.raises(TimeoutError) as caught:
            link.wait_for(arrived_packets=1, delivered_packets=3, timeout="30ms")
    first, second = str(caught.value).splitlines()
    assert first == "after 30 ms, delivered_packets is 0, short of 3"
    assert "arrived_packets=1, arrived_bytes=5, delivered_packets=0" in second


def test_a_run_that_has_ended_is_not_waited_for():
    with jamlink.start(ONE_JAM) as run:
        with pytest.raises(TimeoutError, match="at the end of the run, delivered_packets is 3"):
            run.wait_for(delivered_packets=4, timeout="100h")
        assert run.wait_for(delivered_packets=3, timeout=0)["jams"] == 1


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({}, "needs a counter"),
        ({"delivered": 1}, "did you mean 'delivered_packets'"),
        ({"queued_packets": 0}, "would never wait"),
        ({"state": 1}, "unknown counter"),
        ({"jams": "1"}, "expected a number"),
        ({"return_jams": 1}, "there is no return link"),
        ({"jams": 1, "timeout": "soon"}, "timeout: "),
    ],
)
def test_bad_arguments(arguments, problem):
    with jamlink.start(ENDLESS, optimum_budget=0) as run:
        with pytest.raises(jamlink.InputError, match=problem):
            run.wait_for(**arguments)
        assert run.counters()["state"] == "running"


FAILS_LATER = """
def mine(queue):
    while queue.now < 100 * queue.timebase.per_second // 1000:
        yield None
    raise ValueError("my own mistake")
"""


async def test_a_run_that_fails_raises_its_own_error_from_the_wait():
    Path("mine.py").write_text(FAILS_LATER)
    with pytest.raises(jamlink.RunError, match="my own mistake") as caught:
        async with jamlink.start(ENDLESS, policy="mine.py:mine") as run:
            await run.wait_for_async(delivered_packets=1, timeout="100h")
    assert not hasattr(caught.value, "__notes__")


@pytest.mark.parametrize("waiting", ["wait_async", "wait_for_async", "sleep"])
async def test_cancelling_the_task_that_holds_a_run_ends_its_roles(waiting):
    run = jamlink.start(ENDLESS, optimum_budget=0)

    async def hold(task_status):
        async with run:
            task_status.started(roles())
            if waiting == "wait_for_async":
                await run.wait_for_async(jams=10**9, timeout=None)
            await (run.wait_async() if waiting == "wait_async" else trio.sleep_forever())

    async with trio.open_nursery() as nursery:
        started = await nursery.start(hold)
        await run.wait_for_async(delivered_packets=1, timeout=PATIENCE)
        nursery.cancel_scope.cancel()
    assert (len(started), any(map(is_alive, started))) == (3, False)


async def test_a_cancellation_does_not_wait_for_a_packet_that_a_long_delay_holds():
    with trio.CancelScope() as scope:
        async with jamlink.start(ENDLESS.replace({"link.delay": "1h"}), out="run") as run:
            await run.wait_for_async(attempts=20, timeout=PATIENCE)
            scope.cancel()
    assert roles() == []
    assert jamlink.load_run("run").summary["failures"] == ["the run was interrupted"]


STUCK = """
import pathlib, time

def mine(queue):
    pathlib.Path("stuck").touch()
    time.sleep(10_000)
    yield
"""


async def test_nor_for_a_policy_that_is_stuck_and_the_result_says_why_there_is_none():
    Path("mine.py").write_text(STUCK)
    run = jamlink.start(ENDLESS.replace({"run.max_decision": "1h"}), policy="mine.py:mine")
    with trio.CancelScope() as scope:
        async with run:
            await trio.to_thread.run_sync(until, Path("stuck").exists)
            scope.cancel()
    assert roles() == []
    with pytest.raises(jamlink.RunError, match="the run was interrupted"):
        _ = run.result


def test_under_asyncio_a_start_may_be_cancelled_again_and_again():
    async def hold():
        async with jamlink.start(ENDLESS):
            await asyncio.sleep(PATIENCE)

    async def main():
        task = asyncio.create_task(hold())
        while not task.done():
            await asyncio.sleep(0.002)
            task.cancel()
        return task.cancelled(), roles()

    assert asyncio.run(main()) == (True, [])


def test_under_asyncio_a_cancelled_wait_leaves_the_run_going():
    async def main():
        async with jamlink.start(ENDLESS, optimum_budget=0) as run:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(run.wait_async(), 0.05)
            count = run.counters()["delivered_packets"]
            await run.wait_for_async(delivered_packets=count + 1, timeout=PATIENCE)
        return run.result

    assert asyncio.run(main()).ok


def story_in(text):
    return [line for line in text.splitlines() if line.split()[1:2] == ["ms"]]


def test_run_and_simulate_print_the_same_events_and_json_stays_alone():
    simulated = story_in(cli("simulate", ONE_JAM, "--events").stdout)
    assert len(simulated) == 11
    assert story_in(cli("run", ONE_JAM, "--events").stdout) == simulated
    for command in ("run", "simulate"):
        done = cli(command, ONE_JAM, "--events", "--json")
        assert (json.loads(done.stdout)["complete"], story_in(done.stderr)) == (True, simulated)


def test_a_live_runs_events_come_as_they_happen():
    scenario = save(ENDLESS.replace({"run.duration": f"{PATIENCE}s"}))
    command = [sys.executable, "-Pm", "emulator", "run", scenario, "--events", "--out=run"]
    Path("tmp").mkdir()
    environment = os.environ | {"TMPDIR": os.path.abspath("tmp")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as run:
        next(line for line in run.stdout if " delivery " in line)
        run.send_signal(signal.SIGINT)
        assert "INCOMPLETE" in run.stdout.read()
    assert list(Path("tmp").iterdir()) == []


async def test_each_role_by_hand_tells_its_side():
    async with stage() as run:
        jammer, address = await run.jammer(ONE_JAM, "--events")
        sender = await run.start("sender", "--jammer", address, "--events")
        receiver = await run.start("receiver", "--jammer", address, "--events")
        await run.result()
    assert "breaks packet 0 after 600 of its 1,000 bytes; the sender hears" in jammer.output
    assert "the policy sends packet 0 of 1,000 bytes again" in sender.output
    assert "packet 0 breaks off after 600 of its 1,000 bytes" in receiver.output


async def test_a_reader_that_pauses_does_not_hold_up_a_role():
    scenario = save(busy({"run.duration": "2s"}))
    async with stage() as run:
        _, address = await run.jammer(scenario)
        command = [sys.executable, "-Pm", "sender", "--jammer", address, "--events"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as sender:
            try:
                await run.start("receiver", "--jammer", address)
                result = await run.result()
            finally:
                told = sender.stdout.read()
    assert len(told) > 2**17  # more than a pipe holds
    assert told.count(b" arrival ") == result.summary["arrived_packets"]


def test_a_simulation_whose_reader_has_gone_records_why_it_ended():
    command = [
        sys.executable,
        "-Pm",
        "emulator",
        "simulate",
        save(ENDLESS),
        "--events",
        "--out=run",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.readline()
        run.stdout.close()
        assert b"Traceback" not in run.stderr.read()
    assert "has closed its input" in jamlink.load_run("run").summary["failures"][0]
