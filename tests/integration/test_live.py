"""Three real processes give the simulator's run, and really carry the bytes."""

import itertools
import os
import signal
from pathlib import Path

import pytest

import jamlink
from emulator.results.result import history_of
from emulator.wire import batch
from emulator.wire.datagram import Envelope, Kind
from tests.helpers import CASES, busy, case_scenario, cli, cli_json, digest, save, signed_lengths
from tests.integration.processes import deliveries, free_port, stage


def payloads_in(datagrams):
    """The bytes of the last attempt at each packet, as they left the sender."""
    opened = map(Envelope().open, datagrams)
    bodies = {seq: body for kind, _, _, seq, _, body in opened if kind == Kind.DATA}
    payloads = {}
    batches = (batch.unpack(bodies[seq]) for seq in sorted(bodies))
    for section in itertools.chain.from_iterable(batches):
        for record in section.records if isinstance(section, batch.Decisions) else ():
            if isinstance(record, batch.Upload):
                current = payloads[record.packet] = bytearray(record.data)
            elif isinstance(record, bytes):
                current += record
    return payloads


async def test_the_receiver_holds_what_was_sent_and_nothing_came_early():
    async with stage() as run:
        _, address = await run.jammer(save(busy()))
        tap = await run.relay(address)
        await run.start("sender", "--jammer", tap.address)
        await run.start("receiver", "--jammer", address, "--save=got")
        result = await run.result()
    assert result.digest == digest(busy())

    delivered = result.attempts[result.attempts["delivered"]]["packet"].tolist()
    sent, rows = payloads_in(tap.upstream), deliveries()
    assert [int(row["packet"]) for row in rows] == delivered
    assert Path("got/payloads.bin").read_bytes() == b"".join(sent[packet] for packet in delivered)
    assert len({bytes(sent[packet]) for packet in delivered}) == len(delivered) > 100

    jammed = [row for row in history_of(result).attempts.tolist() if not row[4]]
    assert result.summary["stumps"] == len(jammed) > 0
    assert result.summary["stump_bytes"] == sum((end - start) // 1000 for start, end, *_ in jammed)
    assert min(int(row["lag_ns"]) for row in rows) > 0
    assert result.summary["least_lag_us"] > 0


@pytest.mark.parametrize(
    ("order", "host"),
    [
        (("sender", "receiver", "jammer"), "127.0.0.1"),
        (("receiver", "jammer", "sender"), "::1"),
        (("sender", "jammer", "receiver"), "127.0.0.1"),
    ],
)
async def test_roles_start_in_any_order(order, host):
    # A role that comes before the jammer gets ICMP errors until it is there.
    address = f"[{host}]:{free_port(host)}" if ":" in host else f"{host}:{free_port()}"
    async with stage() as run:
        for name in order:
            if name == "jammer":
                jammer, _ = await run.jammer(save(busy()), listen=address)
            else:
                role = await run.start(name, "--jammer", address)
                await role.says("waiting for the jammer at")
        result = await run.result()
    assert result.digest == digest(busy())
    assert "relative throughput" in jammer.output


@pytest.mark.parametrize(
    ("number", "policy"),
    [
        next((n, policy) for n in range(7 * index, 70) if policy in CASES[n]["attempts"])
        for index, policy in enumerate(sorted(CASES[0]["attempts"])[:8])
    ]
    + [(0, "shortest-first"), (1, "sl-preamble")],
)
def test_conformance(number, policy):
    result = jamlink.run(case_scenario(CASES[number], policy))
    assert signed_lengths(result) == CASES[number]["attempts"][policy]
    assert result.optimum == (CASES[number]["optimum"],) * 2


@pytest.mark.parametrize(
    "changes",
    [
        {"link.rate": "11Mbit/s", "link.speedup": 3, "policy.name": "prudent"},
        {"link.feedback": "300us", "jams.duration": "1ms", "policy.flush_after": "2ms"},
        {"arrivals": None, "jams": None, "adversary.name": "two-length"},
    ],
)
def test_a_live_run_equals_its_simulation_and_its_replay(changes):
    live = cli_json("run", save(busy(changes)), "--out=run", "--optimum-budget=0")
    assert live["digest"] == digest(busy(changes)) == digest("run") == digest("run/scenario.toml")
    assert live["lag_us"]["feedback"].keys() == {"p50", "p99", "max"}


async def test_the_portable_timer():
    async with stage() as run:
        await run.roles(save(busy()), env=os.environ | {"JAMLINK_TIMER": "portable"})
        result = await run.result()
    assert result.digest == digest(busy())
    assert result.summary["least_lag_us"] > 0


MINE = """
import os, sys

def mine(queue, *, longest=True):
    print("running in", os.path.basename(os.path.dirname(sys.argv[0])))
    while True:
        yield queue.waiting[-1 if longest else 0] if queue else None

def raises(queue):
    yield None
    yield 1 / 0

def wrong(queue):
    yield 7
"""


def test_a_users_policy_runs_in_the_sender_alone():
    Path("mine.py").write_text(MINE)
    Path("sender.py").write_text("raise SystemExit('the wrong sender')")
    scenario = save(busy({"policy.name": "mine.py:mine", "policy.longest": False}))
    done = cli("run", scenario, "--json", "--optimum-budget=0")
    assert digest(busy(), policy="shortest-first") in done.stdout
    assert [line for line in done.stderr.splitlines() if "running in" in line] == [
        "running in sender"
    ]


@pytest.mark.parametrize(
    ("command", "name"), list(itertools.product(["run", "simulate"], ["raises", "wrong"]))
)
def test_a_faulty_policy_is_pointed_at(command, name):
    Path("mine.py").write_text(MINE)
    done = cli(command, save(busy()), f"--policy=mine.py:{name}", "--out=run", status=1)
    problem, line = {"raises": ("ZeroDivisionError", 11), "wrong": ("chose length 7", 14)}[name]
    assert f"policy mine.py:{name}" in done.stderr
    assert problem in done.stderr
    assert f"mine.py, line {line}, in {name}" in done.stderr
    assert not jamlink.load_run("run").summary["complete"]


async def test_the_network_never_names_code_to_load():
    Path("mine.py").write_text("open('loaded', 'w').close()\n" + MINE)
    async with stage() as run:
        roles = await run.roles(save(busy({"policy.name": "mine.py:mine"})))
        assert "start the sender with --policy" in await roles["sender"].ends(2)
        await roles["jammer"].ends(2)
    assert not Path("loaded").exists()
    assert not Path("run").exists()


async def test_the_senders_own_policy_is_the_one_recorded():
    async with stage() as run:
        _, address = await run.jammer(save(busy({"policy.name": "mgreedy", "policy.c": 2})))
        sender = await run.start("sender", "--jammer", address, "--policy=fifo")
        await run.start("receiver", "--jammer", address)
        result = await run.result()
    assert result.summary["policy"] == "fifo"
    assert "policy.c is not used" in sender.output
    assert result.digest == digest(busy(), policy="fifo") == digest("run/scenario.toml")


@pytest.mark.parametrize(
    ("policy", "lengths"), [("greedy", [200, 400, 1600]), ("shortest-first", None)]
)
def test_a_real_capture_through_real_interference(public_data, policy, lengths):
    scenario = jamlink.Scenario(
        link={"rate": "1Mbit/s", "lengths": lengths},
        run={"duration": "4s"},
        policy={"name": policy},
        arrivals={"kind": "capture", "path": public_data / "captures/test.pcap"},
        jams={
            "kind": "signal",
            "path": public_data / "signal/meyer-heavy.txt",
            "period": "1ms",
            "threshold": -72,
        },
    )
    summary = jamlink.run(scenario, optimum_budget=0).summary
    assert summary["arrived_packets"] == 179
    assert summary["arrived_bytes"] - summary["padding_bytes"] == 69_000
    assert summary["digest"] == digest(scenario)


@pytest.mark.parametrize("version", [1, 2, 3])
async def test_a_sender_written_from_the_protocol_page(version):
    async with stage() as run:
        _, address = await run.jammer(save(busy()))
        await run.start("receiver", "--jammer", address)
        here = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
        await run.start("foreign_sender", address.rpartition(":")[2], version, env=here)
        result = await run.result()
    assert result.digest == digest(busy(), policy="shortest-first")


ENDLESS_SEARCH = """
import sys, time
if "optimum" in sys.orig_argv:
    print("searching", flush=True)
    time.sleep(60)
"""


async def test_a_jammer_started_by_hand_can_be_interrupted_while_it_finds_the_optimum():
    Path("sitecustomize.py").write_text(ENDLESS_SEARCH)
    async with stage() as run:
        roles = await run.roles("tiny", env=os.environ | {"PYTHONPATH": str(Path.cwd())})
        await roles["jammer"].says("searching")
        roles["jammer"].process.send_signal(signal.SIGINT)
        assert "the jammer was interrupted" in await roles["jammer"].ends(1)
    assert jamlink.load_run("run").digest == digest("tiny")


def test_a_run_directory_is_not_overwritten_unasked():
    first = cli_json("run", "tiny", "--out=run")  # a live run has every figure
    cli("report", "run", "--figure=all")
    Path("run/mine.txt").write_text("notes")
    for command in ("run", "simulate"):
        assert "--force" in cli(command, "demo", "--out=run", status=2).stderr
    assert "is an input" in cli("simulate", "run", "--out=run", "--force", status=2).stderr
    assert jamlink.load_run("run").digest == first["digest"]
    assert cli_json("simulate", "demo", "--out=run", "--force")["digest"] != first["digest"]
    assert Path("run/mine.txt").read_text() == "notes"
    assert list(Path("run").glob("*.png")) == []
