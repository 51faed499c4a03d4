"""Losses, delay and the return link across the three roles, joined in memory."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from emulator.wire.datagram import MAX_BODY
from emulator.wire.older import frames
from jammer.protocol import JammerStage
from tests.helpers import busy, case_setup, digest, radio_cases
from tests.memory_net import MemoryNet, epoch, frames_on

MS = 1_000_000
RADIO = {
    "link.retries": 1,
    "link.deadline": "25ms",
    "link.queue_limit": "12kB",
    "link.delay": "3ms",
    "jams.duration": "2ms",
    "arrivals.priorities": [-1, 0, 5],
    "arrivals.deadlines": ["4ms", False, False],
    "policy.name": "highest-priority",
}
BACK = {"return": {"rate": "11Mbit/s", "policy": "fifo", "lengths": [100, 1000]}}
BACK["return"]["arrivals"] = {"kind": "poisson", "load": 0.7}
REPLIES = {"adversary": {"name": "chosen", "direction": "return", "every": 3, "duration": "300us"}}
FILES = ("arrivals", "jams", "attempts", "losses")


def events(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv") if path.stem in FILES}


def tunnel(changes, **options):
    scenario = busy(
        {"link.lengths": None, "jams": None, "policy.name": "fifo", "run.duration": None}
    )
    return MemoryNet(prepare(scenario.replace(changes), tunnel=True), **options).start()


def stopped(net):
    net.command("stop")
    return net.run()


@settings(max_examples=120)
@given(radio_cases(speedups=(1, "7/3")), st.sampled_from(["earliest-deadline", "mgreedy"]))
def test_live_equals_simulated(case, policy):
    setup = case_setup(case, policy)
    live = MemoryNet(setup, 0.1).run()
    simulated = run_simulation(setup, setup.choose_policy())
    assert live.digest == simulated.digest
    assert live.losses.tolist() == simulated.losses.tolist()
    assert live.summary["dropped_packets"] == simulated.summary["dropped_packets"]


@pytest.mark.parametrize(
    "changes",
    [
        RADIO,
        RADIO | {"link.carrier_sense": False},
        RADIO | BACK,
        BACK | {"return.jammed": False},
        RADIO | BACK | REPLIES,
        BACK | {"adversary": {"name": "reactive", "delay": "100us", "refill": "5ms"}},
    ],
)
@pytest.mark.parametrize(("latency", "faults"), [(20_000, 0), (2 * MS, 0.1)])
def test_the_live_record_the_simulated_one_and_their_replays_agree(changes, latency, faults):
    live = MemoryNet(prepare(busy(changes)), faults, latency=latency).run()
    runs = [live.directory]
    for name, source in {"simulated": busy(changes), "replay": live.directory}.items():
        runs.append(jamlink.simulate(source, out=name, optimum_budget=0).directory)
    assert (live.summary["format"], len(events(runs[0]))) == (2, 4)
    assert all(events(runs[0]) == events(run) for run in runs[1:])
    if "return" in changes:
        assert all(events(runs[0] / "return") == events(run / "return") for run in runs[1:])
        back = live.return_link
        assert back.digest == live.summary["return"]["digest"] == digest(runs[0] / "return")
        assert back.summary["delivered_packets"] > 100
        is_jammed = changes.get("return.jammed", True)
        assert back.summary["jams"] == (live.summary["jams"] if is_jammed else 0)


def test_the_return_link_inherits_what_it_does_not_give():
    changes = RADIO | {"return": {"retries": False, "delay": "1ms"}}
    forward, back = prepare(busy(changes)).directions
    assert (back.rules.retries, back.rules.delay) == (None, MS)
    assert (back.rules.deadline, back.lengths) == (forward.rules.deadline, forward.lengths)
    assert back.policy_name == "highest-priority"


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"rate": "fast"}, r"scenario: return\.rate: cannot read"),
        ({"dealy": "1ms"}, r"return\.dealy: unknown key; did you mean 'delay'"),
        ({"jammed": "no"}, r"return\.jammed: expected true or false"),
        ({"policy": "fido"}, r"return\.policy\.name: 'fido' is unknown"),
        ({"arrivals": "poisson"}, r"return\.arrivals: expected a table"),
        ({"arrivals": {"kind": "burst"}}, r"return\.arrivals\.count: missing"),
    ],
)
def test_a_fault_in_the_return_table_is_named_as_it_was_written(table, problem):
    with pytest.raises(jamlink.InputError, match=problem):
        jamlink.simulate(busy({"return": table}))


def test_the_return_link_has_expectations_of_its_own():
    result = jamlink.simulate(busy(BACK | {"return.expect.jams": 0}), optimum_budget=0)
    assert not result.ok
    assert result.summary["failures"][0].startswith("return link: expected jams at most 0")


def test_chosen_needs_a_jammed_return_link_to_pick_from():
    with pytest.raises(jamlink.InputError, match="no return link is jammed"):
        prepare(busy(REPLIES))


@pytest.mark.parametrize("old", ["sender", "receiver", "jammer"])
def test_a_role_that_speaks_only_version_1_is_refused_the_new_rules(old):
    with pytest.raises(jamlink.InputError, match="lacks in protocol version 1: retries"):
        MemoryNet(prepare(busy({"link.retries": 0})), versions={old: 1}).run()


@pytest.mark.parametrize("name", ["sender", "receiver"])
def test_a_role_that_lacks_a_rule_is_refused_by_its_name(name, monkeypatch):
    net = MemoryNet(prepare(busy({"link.retries": 0, "return.deadline": "5ms"})))
    join = net.roles[name].join

    def forgetful(terms, ready):
        ready.rules = [rule for rule in ready.rules if rule != "deadline"]
        return join(terms, ready)

    monkeypatch.setattr(net.roles[name], "join", forgetful)
    with pytest.raises(jamlink.InputError, match=f"the {name} lacks .*: deadline; upgrade it"):
        net.run()


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize("latency", [20_000, 2 * MS])
def test_the_hops_cost_nothing_while_the_delay_is_longer(both_ways, latency):
    scenario = busy({"link.delay": "20ms", "jams": None, "return": {} if both_ways else None})
    net = MemoryNet(prepare(scenario, tunnel=True), latency=latency, local=True).start()
    for end, other in ((net.client, net.server), (net.server, net.client)):
        net.wait(30 * MS)
        end.send(bytes(3200), ago=MS)
        net.wait(30 * MS)
        sending = 3_200_000 if both_ways or end is net.client else 0
        assert other.heard[0][0] - end.sent[0] == 20 * MS + sending


def test_an_arrival_is_never_put_before_what_has_been_announced():
    scenario = busy(
        {"jams": None, "change": [{"at": "10ms", "rate": "9Mbit/s"}], "policy.name": "fifo"}
    )
    net = MemoryNet(prepare(scenario, tunnel=True)).start()
    net.wait(10 * MS)
    net.wake("jammer")
    net.wait(2 * MS)
    net.client.send(b"stale", ago=5 * MS)
    net.client.send(b"from the future", ago=-MS)
    result = net.run()
    assert result.arrivals["time"].tolist() == pytest.approx([0.010, 0.01202], abs=2e-9)
    assert result.digest == digest(net.folder)


@pytest.mark.parametrize("both_ways", [False, True])
def test_each_way_takes_the_delay_also_when_the_run_stops_meanwhile(both_ways):
    net = tunnel({"link.delay": "20ms"} | ({"return": {}} if both_ways else {}))
    sent = net.now
    net.client.send(bytes(1000))
    net.server.send(bytes(1000))
    net.wait(2 * MS)
    assert stopped(net).summary["delivered_packets"] == 1
    for end, sending in ((net.server, MS), (net.client, MS if both_ways else 0)):
        [(heard, _)] = end.heard
        assert 0 <= heard - sent - sending - 20 * MS <= 100_000


def test_nothing_crosses_either_way_during_a_jam_and_clear_ends_it():
    net = tunnel({"return": {"rate": "3Mbit/s"}})
    net.command("jam", duration="1h")
    net.client.send(b"there")
    net.server.send(b"back")
    net.wait(500 * MS)
    assert net.client.heard == net.server.heard == []
    cleared = net.command("clear")["link_time_s"]
    net.wait(MS)
    assert [data for end in (net.server, net.client) for _, data in end.heard] == [
        b"there",
        b"back",
    ]
    result = stopped(net)
    replay = jamlink.simulate(result.directory, optimum_budget=0)
    for live, again in ((result, replay), (result.return_link, replay.return_link)):
        assert live.jams["end"].tolist() == live.attempts["start"].tolist() == [cleared]
        assert live.digest == again.digest


@pytest.mark.parametrize("latency", [20_000, 30 * MS])
def test_clearing_a_scenarios_own_jams_is_recorded_and_replays(each_protocol, latency):
    scenario = busy({"jams": {"kind": "periodic", "period": "100ms", "duration": "90ms"}})
    net = MemoryNet(prepare(scenario), latency=latency).start()
    net.wait(120 * MS)
    net.command("clear")
    result = net.run()
    assert result.jams["end"][:2] == pytest.approx([0.12, 0.29], abs=1e-6)
    assert result.digest == digest(result.directory) != digest(scenario)


def test_without_carrier_sense_no_byte_sent_into_a_jam_reaches_the_receiver():
    net = tunnel({"link.retries": 0, "link.carrier_sense": False})
    net.command("jam", duration="5ms")
    for data in (bytes(4000), bytes(4000), b"after"):  # the second outlasts the jam
        net.client.send(data)
    net.wait(20 * MS)
    summary = stopped(net).summary
    assert [data for _, data in net.server.heard] == [b"after"]
    assert (summary["lost_packets"], summary["stumps"], summary["stump_bytes"]) == (2, 2, 0)
    assert min(
        at for at, f in frames_on(net, "jammer", "receiver") if type(f) is frames.Fragment
    ) > (epoch(net) + 8 * MS)


def test_each_datagram_keeps_its_bytes_when_others_are_dropped_or_expire():
    net = tunnel({"link.queue_limit": 3, "link.deadline": "2500us"})
    for number in range(200):
        net.client.send(bytes([number]) * 1000)
        net.wait(300_000 if number % 20 else 5 * MS)
    net.wait(10 * MS)
    result = stopped(net)
    assert min(result.summary[f"{fate}_packets"] for fate in ("dropped", "expired")) > 20
    numbers = np.array([data[0] for _, data in net.server.heard])
    waits = np.array([at for at, _ in net.server.heard]) - [net.client.sent[n] for n in numbers]
    assert len(numbers) == result.summary["delivered_packets"]
    assert 1 * MS <= waits.min() <= waits.max() <= 2.6 * MS


def test_expired_datagrams_make_room_at_the_senders_own_limit_during_a_jam():
    net = tunnel({"link.deadline": "5ms"}, queue_limit=2)
    net.command("jam", duration="1s")
    for _ in range(5):
        net.client.send(b"a")
        net.client.send(b"b")
        net.wait(10 * MS)
    summary = stopped(net).summary
    assert (summary["expired_packets"], summary["dropped_packets"]) == (10, 0)


def test_the_longest_counters_fit_a_datagram():
    lengths = [16_000_000 + n for n in range(6)]
    net = tunnel({"return": {}, "link.lengths": lengths, "link.rate": "1Gbit/s"})
    widest = {"bytes": 10**14, "time_s": 1234567.123456789, "p50": 1e7 + 0.1}
    widest |= dict.fromkeys(("p99", "max"), widest["p50"])

    def at_their_widest(table):
        return {
            key: at_their_widest(value)
            if isinstance(value, dict)
            else next((n for end, n in widest.items() if key.endswith(end)), 50_000_000)
            for key, value in table.items()
        }

    answer = at_their_widest(net.command("counters"))
    assert len(json.dumps(answer, separators=(",", ":"))) <= MAX_BODY


def test_force_replaces_the_files_of_both_directions_and_no_others():
    jamlink.simulate(busy(RADIO | BACK), out="run", optimum_budget=0)
    Path("run/notes.txt").touch()
    jamlink.simulate(busy(), out="run", force=True, optimum_budget=0)
    names = {path.name for path in Path("run").iterdir()}
    assert {"losses.csv", "return", "notes.txt"} & names == {"notes.txt"}


@pytest.mark.parametrize("name", ["losses.csv", "return/arrivals.csv", "return/jams.csv"])
def test_force_spares_a_file_that_no_earlier_run_wrote(name):
    Path("run/return").mkdir(parents=True)
    Path("run", name).write_text(mine := "time,length\n0,100\n")
    with pytest.raises(jamlink.InputError, match="not an earlier run's"):
        jamlink.simulate(busy(BACK), out="run", force=True)
    assert Path("run", name).read_text() == mine


@pytest.mark.parametrize(("limit", "packets"), [(None, 4096), (7, 7), ("64kB", None)])
def test_a_tunnel_reports_the_queue_limit_that_is_in_force(limit, packets):
    net = MemoryNet(prepare(busy({"link.queue_limit": limit}), tunnel=True))
    assert net.run().summary["queue_limit"] == packets
    assert jamlink.load_run(net.folder).summary["queue_limit"] == packets


def test_the_counters_have_the_senders_queue_limit_from_the_start(each_protocol):
    net = MemoryNet(prepare(busy(), tunnel=True), queue_limit=33)
    net.run(until=lambda: net.roles["jammer"].stage is JammerStage.RUNNING)
    assert net.command("counters")["queue_limit"] == 33


def test_the_time_that_an_offer_takes_does_not_shield_its_packet_from_jams():
    """Dated back to just after the last jam, a packet would cross in a spell known to be clear."""
    jams = {"kind": "poisson", "mean_gap": "1ms"}
    net = tunnel({"jams": jams, "link.retries": 0}, latency=400_000, local=True)
    for _ in range(200):
        net.client.send(bytes(300))
        net.wait(2 * MS)
    assert stopped(net).summary["lost_packets"] == pytest.approx(200 * (1 - np.exp(-0.3)), abs=20)


def test_a_datagram_from_before_the_start_arrives_at_time_0():
    scenario = busy({"jams": None, "policy.name": "fifo"})
    net = MemoryNet(prepare(scenario, tunnel=True))
    net.silence("receiver")
    net.wait(MS)
    net.client.send(b"early")
    net.wait(MS)
    net.wake("receiver")
    assert net.run().arrivals["time"].tolist() == [0]
    assert [data for _, data in net.server.heard] == [b"early"]


def test_a_datagram_from_before_the_end_does_not_reopen_a_link_that_has_stopped():
    net = tunnel({}, local=True)
    net.wait(10 * MS)
    net.command("stop")
    net.run(until=lambda: net.roles["jammer"].stage is JammerStage.ENDING)
    net.client.send(b"late", ago=5 * MS)
    assert net.run().summary["arrived_packets"] == 0
