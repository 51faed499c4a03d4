"""A run says so if a fault that was asked for did not happen."""

import warnings

import pytest

import jamlink
from emulator.scenario.resolve import prepare
from tests.helpers import busy
from tests.jammer.test_changes import send_each_ms
from tests.jammer.test_radio import MS, stopped, tunnel
from tests.memory_net import MemoryNet


def doubts(net):
    summary = stopped(net).summary
    assert set(summary["doubts"]) <= set(summary["notes"])
    return summary["doubts"]


@pytest.mark.parametrize(
    "faults",
    [
        {"link.loss": "100%"},
        {"link.delay": "1ms"},
        {"link.duplicate": [1]},
        {"return.corrupt": "1%"},
        {"jams": {"kind": "periodic", "period": "1h"}},
        {"adversary": {"name": "chosen", "first": 1}},
        {"change": [{"at": "1h", "rate": "0"}]},
    ],
)
def test_a_link_with_faults_that_carried_no_packet(faults):
    (doubt,) = doubts(tunnel(faults))
    assert doubt.startswith("the link has faults, but carried no packet")


def test_faults_that_were_commanded_count_too():
    net = tunnel({})
    net.command("jam", duration="1s")
    assert "carried no packet" in doubts(net)[0]


@pytest.mark.parametrize("clear", [{}, {"jams": {"kind": "none"}}, {"link.loss": "0%"}])
def test_a_clear_link_may_carry_nothing(clear):
    assert doubts(tunnel(clear)) == []


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({"link.loss": [1, 3]}, None),
        ({"link.loss": "100%", "return": {}}, None),
        ({"link.loss": [2, 4]}, "loss lists packet 4, which never crossed the link"),
        ({"link.reorder": list(range(1, 11))}, "packets 4, 5, 6, 7, 8 and 2 more, which never"),
        ({"return.duplicate": [1]}, "return_duplicate lists packet 1, which never"),
        ({"return.loss": "100%"}, "no packet crossed the link where return_loss is set"),
        ({"change": [{"at": "50ms", "delay": "1ms"}]}, "while the change of delay at 50 ms held"),
        ({"link.delay": "1ms", "change": [{"at": "50ms", "delay": "9ms"}]}, "delay at 50 ms held"),
        ({"change": [{"at": f"{x}0ms", "delay": f"{x + 1}ms"} for x in range(9)]}, None),
        (
            {"change": [{"at": f"{x}0ms", "loss": f"{9 * (1 - x % 2)}%"} for x in range(5)]},
            "loss at 20 ms held, so it had no effect, as with 1 later",
        ),
        ({"jams": {"kind": "periodic", "period": "10s"}}, "before any jam"),
        ({"jams": {"kind": "periodic", "period": "10ms"}}, None),
        ({"adversary": {"name": "chosen", "every": 9}}, "before any jam"),
        ({"change": [{"at": "1s", "loss": "100%"}]}, "so the change at 1 s did not happen"),
        ({"change": [{"at": "1s", "rate": "0"}]}, "so the change at 1 s did not happen"),
        ({"change": [{"at": 0, "loss": "9%"}, {"at": "1s", "loss": 0, "rate": "8Mbit/s"}]}, None),
    ],
)
def test_three_packets_and_then_silence(faults, expected):
    net = tunnel(faults)
    send_each_ms(net, 3)
    net.wait(100 * MS)
    assert [expected in doubt for doubt in doubts(net)] == ([True] if expected else [])


@pytest.mark.parametrize(
    ("command", "arguments"),
    [("set", {"values": {"loss": "100%"}}), ("set", {"values": {"rate": "0"}}), ("jam", {})],
)
@pytest.mark.parametrize("packets_after", [0, 1])
def test_a_command_that_came_after_the_last_packet(command, arguments, packets_after):
    net = tunnel({})
    send_each_ms(net, 3)
    net.command(command, **arguments)
    net.wait(MS)
    send_each_ms(net, packets_after)
    assert [" at 3 ms " in doubt for doubt in doubts(net)] == ([] if packets_after else [True])


@pytest.mark.parametrize(
    "scenario", [{"link.delay": "2ms"}, {"change": [{"at": 0, "delay": "2ms"}]}]
)
def test_commands_that_only_restore_are_no_faults(scenario):
    net = tunnel(scenario)
    for delay in ("1ms", "0ms"):
        send_each_ms(net, 1)
        net.command("set", values={"delay": delay, "rate": "1Mbit/s"})
    send_each_ms(net, 1)
    net.command("reset")
    net.wait(MS)
    assert doubts(net) == []
    unused = tunnel({})
    unused.command("clear")
    assert doubts(unused) == []


def test_a_filter_that_matched_no_packet():
    net = MemoryNet(prepare(busy({"link.loss": "100%", "link.only": "port=53"}), tunnel=True))
    net.client.matcher = lambda only: lambda data: False
    send_each_ms(net.start(), 3)
    assert doubts(net) == [
        "no packet that `only` matches crossed the link where loss is set, so it had no effect"
    ]


def test_a_simulation_has_the_same_doubts_and_warns_at_the_callers_line():
    scenario = busy({"link.loss": [1, 99_999], "return.duplicate": [1]})
    with pytest.warns(jamlink.JamlinkWarning) as caught:
        simulated = jamlink.simulate(scenario, optimum_budget=0).summary["doubts"]
    assert len(simulated) == 2
    assert simulated == MemoryNet(prepare(scenario)).run().summary["doubts"]
    assert [(str(one.message), one.filename) for one in caught] == [
        (doubt, __file__) for doubt in simulated
    ]


def test_a_run_whose_faults_all_happened_does_not_warn():
    with warnings.catch_warnings(action="error"):
        assert jamlink.simulate(busy({"link.loss": ["5%", 1]}), optimum_budget=0).ok
