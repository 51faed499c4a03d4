"""Changing rates, the path and the command `set`, across the three roles joined in memory."""

import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.endpoints.station import load_own_policy
from emulator.errors import InputError
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from emulator.wire.batch import News
from tests.helpers import busy, case_setup, radio_cases
from tests.jammer.test_radio import BACK, MS, RADIO, REPLIES, stopped, tunnel
from tests.memory_net import MemoryNet, epoch, items_on

PATH = {
    **{f"link.{name}": "10%" for name in ("loss", "duplicate", "corrupt", "reorder")},
    "link.delay": "4ms",
    "link.jitter": "3ms",
    "link.loss_burst": 2,
}
CHANGES = [
    {"at": "50ms", "rate": "0", "delay": "20ms"},
    {"at": "70ms", "rate": "13Mbit/s", "delay": "1ms"},
    {"at": "200ms", "rate": "2Mbit/s", "loss": "50%", "direction": "forward"},
]
TRACE = {"link.rate": None, "link.trace": "trace"}


@pytest.fixture(autouse=True)
def _trace(_own_folder):
    Path("trace").write_text("1\n1\n1\n2\n5\n9\n9\n10\n14\n")


def record(folder):
    tables = (path for path in folder.rglob("*.csv") if path.name != "optimum.csv")
    return {path.relative_to(folder): sorted(path.read_text().split()) for path in tables}


def assert_replays(live):
    moved = shutil.move(live.directory, "moved")
    Path("trace").unlink()
    replay = jamlink.simulate(moved, out="replay", optimum_budget=0)
    ours, theirs = record(Path(moved)), record(replay.directory)
    for name in ours.keys() - {Path("arrivals.csv"), Path("return/arrivals.csv")}:
        if name.stem == "handovers":  # a command starts that table, and a replay has it from 0
            assert set(ours[name]) <= set(theirs[name])
        else:
            assert ours[name] == theirs[name], name
    for key in ("digest", "delivered_bytes", "lost_packets", "duplicated_packets", "return"):
        assert live.summary.get(key) == replay.summary.get(key)


rates = st.sampled_from(["0", "3Mbit/s", "8Mbit/s", "29Mbit/s", "20Gbit/s"])
changes = st.lists(
    st.fixed_dictionaries({"at": st.integers(0, 60).map("{}B".format), "rate": rates})
)


@settings(max_examples=120)
@given(radio_cases(speedups=(1, "7/3")), changes, st.sampled_from(["earliest-deadline", "mgreedy"]))
def test_live_equals_simulated(case, changes, policy):
    case["link"] |= {"loss": "20%", "jitter": "5B"}
    setup = case_setup(case | {"change": changes}, policy)
    live = MemoryNet(setup, 0.1).run()
    simulated = run_simulation(setup, setup.choose_policy())
    assert live.digest == simulated.digest
    assert sorted(live.losses.tolist()) == sorted(simulated.losses.tolist())
    assert live.handovers.tolist() == simulated.handovers.tolist()


@pytest.mark.parametrize(
    "changes",
    [
        RADIO | PATH | {"change": CHANGES},
        TRACE | {"link.aqm": "codel", "arrivals.load": 1.5},
        TRACE | PATH | BACK | REPLIES | {"change": CHANGES},
        BACK | {"link.jammed": False},
        BACK | {"return.jams": {"kind": "periodic", "period": "3ms"}, "return.trace": "trace"},
    ],
)
@pytest.mark.parametrize(("latency", "faults"), [(20_000, 0), (2 * MS, 0.1)])
def test_the_live_record_the_simulated_one_and_their_replay_agree(changes, latency, faults):
    live = MemoryNet(prepare(busy(changes)), faults, latency=latency).run()
    simulated = jamlink.simulate(busy(changes), out="simulated", optimum_budget=0)
    assert record(live.directory) == record(simulated.directory)
    assert (live.summary["format"], live.summary["delivered_packets"] > 30) == (3, True)
    assert_replays(live)


def test_jams_can_spare_the_forward_link():
    result = jamlink.simulate(busy(BACK | {"link.jammed": False}), optimum_budget=0)
    assert (result.summary["jams"], result.summary["return"]["jams"] > 50) == (0, True)


def test_the_sender_hears_of_no_change_early_and_nothing_of_the_path():
    setup = prepare(busy(TRACE | PATH))
    net = MemoryNet(setup)
    net.run()
    per_ns = setup.timebase.per_ns
    start = epoch(net)
    told = list(items_on(net, "jammer", "sender"))
    heard = [(at, time) for at, item in told if isinstance(item, News) for time, _ in item.rates]
    assert len(heard) > 200
    assert all(time <= (at - start) * per_ns for at, time in heard)
    assert not any(word in repr(told) for word in ("loss", "jitter", "trace"))


def send_each_ms(net, count, software=None):
    for number in range(count):
        (software or net.client).send(b"%8d" % number)
        net.wait(MS)


def test_the_server_gets_what_the_path_has_made_of_each_datagram_and_none_early():
    path = {"loss": [2], "duplicate": [3], "corrupt": [4], "reorder": [5], "reorder_by": "1.5ms"}
    net = tunnel({f"link.{key}": value for key, value in path.items()} | {"link.delay": "7ms"})
    send_each_ms(net, 7)
    result = stopped(net)
    times, heard = zip(*net.server.heard, strict=True)
    assert [int(data) for data in heard[:3] + heard[4:]] == [0, 2, 2, 5, 4, 6]
    assert (int.from_bytes(heard[3]) ^ int.from_bytes(b"%8d" % 3)).bit_count() == 1
    due = sorted([*result.handovers["time"], result.handovers["time"][1]])
    assert all(0 <= at - epoch(net) - round(t * 1e9) < MS for at, t in zip(times, due, strict=True))


@pytest.mark.parametrize("changes", [{}, {"return.rate": "11Mbit/s"}])
def test_commands_change_a_running_link_and_the_run_replays(changes):
    net = tunnel(changes, faults=0.05)
    send_each_ms(net, 10)
    for values in ({"rate": "0"}, {"rate": "100kbit/s", "loss": "50%"}, {"duplicate": 0.5}):
        assert "link_time_s" in net.command("set", values=values)
        send_each_ms(net, 10)
        send_each_ms(net, 5, net.server)
    live = stopped(net)
    assert (live.summary["format"], len(live.scenario.tables["change"])) == (3, 3)
    assert min(live.summary["lost_packets"], live.summary["duplicated_packets"]) > 0
    assert max(live.attempts["end"] - live.attempts["start"]) > 0.01
    assert len(live.handovers) == live.summary["delivered_packets"]
    assert_replays(live)


def test_a_change_is_on_disk_before_the_run_ends():
    net = tunnel({})
    for delay in ("1ms", "2ms"):
        net.command("set", values={"delay": delay})
    net.wait(MS)
    saved = jamlink.load_run(net.folder).scenario.tables["change"]
    assert [change["delay"] for change in saved] == ["1ms", "2ms"]


@pytest.mark.parametrize("way", ["forward", "return"])
def test_a_command_can_hit_one_direction_alone(way):
    net = tunnel({"return.rate": "11Mbit/s", "link.retries": 0, "link.carrier_sense": False})

    def exchange():
        before = len(net.server.heard), len(net.client.heard)
        net.wait(MS)
        send_each_ms(net, 2)
        send_each_ms(net, 2, net.server)
        return {
            "forward": len(net.server.heard) - before[0],
            "return": len(net.client.heard) - before[1],
        }

    clear = {"forward": 2, "return": 2}
    net.command("jam", duration="1h", direction=way)
    assert exchange() == clear | {way: 0}
    net.command("clear", direction=way)
    assert exchange() == clear
    net.command("set", values={"loss": "100%", "direction": way})
    assert exchange() == clear | {way: 0}
    assert_replays(stopped(net))


def test_replies_with_no_link_of_their_own_follow_the_delay_and_keep_their_order():
    net = tunnel({"link.delay": "10ms"})
    for values in ({"delay": "50ms", "direction": "forward"}, {"delay": "1ms"}, {"delay": "30ms"}):
        net.command("set", values=values)
        net.wait(MS)
        net.server.send(b"reply")
        net.wait(MS)
    net.wait(50 * MS)
    took = [
        (at - sent) // MS for (at, _), sent in zip(net.client.heard, net.server.sent, strict=True)
    ]
    assert took == [10, 8, 30]


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"rate": "1Mbit/s", "loss": "5"}, "loss: '5' is not a share"),
        ({"rat": "1Mbit/s"}, "did you mean 'rate'"),
        ({"rate": "1Mbit/s", "direction": "return"}, "there is no return link"),
        ({"at": "1s", "rate": "1Mbit/s"}, "at once"),
        ({}, "it changes nothing"),
        (None, "set takes settings"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(values, problem):
    net = tunnel({})
    answer = net.command("set", values=values)
    assert (problem in answer["error"], answer["status"]) == (True, 2)
    assert "change" not in stopped(net).scenario.tables


@pytest.mark.parametrize("role", ["sender", "receiver"])
def test_an_older_role_is_refused_by_the_name_of_what_it_lacks(role):
    with pytest.raises(
        InputError, match=f"the {role} lacks in protocol version 2: aqm, rates, path"
    ):
        tunnel(TRACE | PATH | {"link.aqm": "codel"}, versions={role: 2})
    net = tunnel({}, versions={role: 2})
    assert f"the {role} lacks" in net.command("set", values={"rate": "1Mbit/s"})["error"]
    assert stopped(net).summary["complete"]


def test_a_packet_does_not_overtake_those_that_left_before_the_first_command():
    net = tunnel({"link.delay": "50ms"})
    send_each_ms(net, 1)
    net.command("set", values={"delay": "0"})
    net.wait(MS)
    net.client.send(b"second")
    net.wait(MS)
    stopped(net)
    assert [data.strip() for _, data in net.server.heard] == [b"0", b"second"]


def test_a_first_command_that_shortens_the_delay_holds_at_once_on_an_idle_link():
    net = tunnel({"link.delay": "50ms"})
    send_each_ms(net, 1)
    net.wait(100 * MS)
    net.command("set", values={"delay": "0"})
    net.wait(MS)
    send_each_ms(net, 1)
    assert len(net.server.heard) == 2
    assert_replays(stopped(net))


@pytest.mark.parametrize(("before", "after"), [("100%", "0%"), ("0%", "100%")])
def test_a_packet_that_is_read_late_is_not_dated_to_before_a_change_of_the_path(before, after):
    net = tunnel({"link.loss": before, "change": [{"at": "100ms", "loss": after}]})
    net.wait(500 * MS)
    net.client.send(b"waited in the kernel", ago=450 * MS)
    net.wait(10 * MS)
    live = stopped(net)
    assert live.summary["arrived_packets"] == 1
    assert_replays(live)


def stalled_until(time, duration):
    """One packet of 3,200 bytes, which takes 10 µs once the link carries anything."""
    rates = [{"at": 0, "rate": "0"}, {"at": time, "rate": "2560Mbit/s"}]
    one = {"kind": "burst", "count": 1, "lengths": [3200]}
    changes = {"change": rates, "arrivals": one, "jams": None, "policy.name": "fifo"}
    return prepare(busy(changes | {"run.duration": duration}))


def test_the_jammer_wakes_for_the_change_that_ends_a_stall():
    assert MemoryNet(stalled_until("30ms", "1s")).run().summary["lag_us"]["delivery"]["max"] < 1000


def test_all_bytes_come_of_an_attempt_that_a_change_completes_as_the_run_ends():
    for seed in range(20):  # some lose the news, which then comes together with the end
        live = MemoryNet(stalled_until("30ms", "30.01ms"), 0.3, seed).run()
        assert live.summary["delivered_packets"] == 1


def test_packets_that_the_policy_reordered_before_a_command_still_count():
    net = tunnel({"policy.name": "shortest-first", "link.rate": "1Mbit/s"})
    for size in (100, 90, 10):
        net.client.send(bytes(size))
    net.wait(5 * MS)
    net.command("set", values={"jitter": "1ms"})
    assert stopped(net).summary["reordered_packets"] == 2


def test_a_jam_that_is_aimed_at_a_spared_link_hits_it_in_the_replay_too():
    net = tunnel({"link.jammed": False, "link.retries": 9})
    net.command("jam", duration="1h")
    net.command("jam", duration="3ms", direction="forward")
    send_each_ms(net, 5)
    live = stopped(net)
    assert (live.summary["jams"], live.summary["delivered_packets"]) == (1, 5)
    assert_replays(live)


def test_a_commanded_rate_voids_the_guarantee_of_a_users_policy():
    Path("mine.py").write_text(
        "import jamlink\n@jamlink.policy(guarantee=lambda *_: jamlink.Guarantee(0))\n"
        "def mine(queue):\n    while True:\n        yield jamlink.IDLE\n"
    )
    for values, is_stated in (({"loss": "1%"}, True), ({"rate": "1Mbit/s"}, False)):
        setup = prepare(busy({"policy.name": "mine.py:mine", "run.duration": "20ms"}))
        net = MemoryNet(setup, own_policy=load_own_policy("mine.py:mine")).start()
        net.command("set", values=values)
        assert (net.run().summary["guarantee"] is not None) == is_stated


def test_a_run_with_mebibytes_of_changes_takes_them_all_and_opens():
    net = tunnel({})
    long_value = "1ms" + " " * 1000
    for _ in range(4200):
        assert "link_time_s" in net.command("set", values={"delay": long_value})
    assert len(stopped(net).scenario.tables["change"]) == 4200
    assert (net.folder / "scenario.toml").stat().st_size > 4 * 2**20
