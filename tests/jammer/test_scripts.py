"""A scenario that lists its own packets and jams."""

import re
from pathlib import Path

import pytest

import jamlink
from emulator.scenario.resolve import prepare
from tests.jammer.test_radio import MS
from tests.memory_net import MemoryNet

SCRIPT = """
link.rate = "8Mbit/s"
run.duration = "30ms"
policy.name = "fifo"

[arrivals]
packets = [{ at = "1ms", length = 100, count = 3 }, { at = "0ms", length = 1500 }]

[jams]
at = [{ at = "20ms", duration = "5ms" }, "1.2ms"]
"""


@pytest.fixture
def script():
    Path("script.toml").write_text(SCRIPT)
    return jamlink.Scenario.load("script.toml")


def test_it_needs_no_kind_and_no_order(script):
    result = jamlink.simulate(script)
    assert result.arrivals[["time", "length"]].tolist() == [(0, 1500), *[(0.001, 100)] * 3]
    assert result.jams.tolist() == [(0.0012, 0.0012), (0.02, 0.025)]
    assert result.attempts["end"].tolist() == [0.0012, 0.0027, 0.0028, 0.0029, 0.003]
    assert (result.summary["format"], result.summary["notes"]) == (4, [])
    named = script.replace({"arrivals.kind": "script", "jams.kind": "script"})
    assert jamlink.simulate(named).digest == result.digest


def test_the_tables_duration_is_that_of_each_jam_that_has_none(script):
    jams = {"at": ["2ms", {"at": "9ms", "duration": 0}], "duration": "1ms"}
    assert jamlink.simulate(script.replace({"jams": jams})).jams.tolist() == [
        (0.002, 0.003),
        (0.009, 0.009),
    ]


def test_a_packet_may_have_a_deadline_and_a_priority(script):
    packets = [{"length": 100}, {"length": 100, "priority": 1}, {"length": 900, "deadline": "1us"}]
    changes = {"arrivals.packets": packets, "policy.name": "highest-priority"}
    result = jamlink.simulate(script.replace(changes))
    assert (result.attempts["packet"].tolist(), result.summary["expired_packets"]) == ([1, 0], 1)


def test_a_live_run_with_commands_and_a_scripted_return_link_saves_format_4_and_replays(script):
    back = {"arrivals": {"packets": [{"at": "19ms", "length": 2000}]}}
    net = MemoryNet(prepare(script.replace({"return": back}))).start()
    net.wait(5 * MS)
    net.command("jam", duration="1ms", direction="return")
    live = net.run()
    assert (live.summary["format"], live.summary["return"]["jammed_attempts"]) == (4, 1)
    for saved in (net.folder, net.folder / "scenario.toml"):
        replay = jamlink.simulate(saved)
        assert (replay.digest, replay.summary["return"]) == (live.digest, live.summary["return"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrivals.packets": [{"length": 9}, {"at": "1ms"}]}, "packets[1].length: missing; give"),
        ({"arrivals.packets": [{"lenght": 9}]}, "packets[0].lenght: unknown key; did you mean 'l"),
        ({"arrivals.packets": [{"length": 9, "at": 5}]}, "arrivals.packets[0].at: 5 has no unit"),
        ({"arrivals.packets": [{"length": 0}]}, "arrivals.packets[0].length: expected int >= 1"),
        ({"arrivals.packets": [100]}, "arrivals.packets[0]: expected a table with length, count"),
        ({"arrivals.packets": []}, "arrivals.packets: list at least one"),
        ({"link.lengths": [100, 1000]}, "arrivals.packets[1].length: 1500 is over the longest"),
        ({"arrivals": {"packet": [{"length": 9}]}}, "arrivals.packet: unknown key; did you mean"),
        ({"arrivals.load": 1}, "arrivals.load: unknown key"),
        ({"jams.at": ["1ms", "-2ms"]}, "jams.at[1]: '-2ms' is negative"),
        ({"jams.at": ["1ms", {"duration": "1ms"}]}, "jams.at[1].at: missing; give a time"),
        ({"jams.at": [{"at": "1ms", "for": "1ms"}]}, "jams.at[0].for: unknown key"),
        ({"jams.at": [["1ms", "2ms"]]}, "jams.at[0]: expected a time, or a table such as"),
        ({"jams": {"times": ["1ms"]}}, "jams.kind: missing; use one of"),
        ({"jams": {"period": "1ms"}}, "; or list the jams in `at`"),
        ({"return.jams": {"at": [7]}}, "return.jams.at[0]: 7 has no unit"),
    ],
)
def test_a_mistake_names_its_entry(script, changes, message):
    with pytest.raises(jamlink.InputError, match=re.escape(message)):
        jamlink.simulate(script.replace(changes))


def test_entries_beyond_the_end_are_told_of(script):
    with pytest.warns(jamlink.JamlinkWarning):
        doubts = jamlink.simulate(script.replace({"run.duration": "0.5ms"})).summary["doubts"]
    assert doubts == [
        "the run ended at 500 µs, so arrivals.packets[0] at 1 ms did not happen",
        "the run ended at 500 µs, so jams.at[1] at 1.2 ms did not happen, nor did 1 more",
    ]
