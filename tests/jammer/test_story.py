"""`--events`: the simulator and the jammer tell one story, and each other role its own side."""

import re
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from jamlink import Scenario
from tests.helpers import case_setup, dependent_cases
from tests.jammer.test_radio import MS
from tests.memory_net import MemoryNet

SCRIPT = Scenario(
    link={"rate": "8kbit/s"},
    run={"duration": "1s", "seed": 1},
    policy={"name": "fifo"},
    arrivals={"packets": [{"length": 100}]},
)


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def simulated(setup):
    told = []
    result = run_simulation(setup, setup.choose_policy(), on_events=told.append)
    return lines_of("".join(told)), result


def story(changes):
    return simulated(prepare(SCRIPT.replace(changes)))[0]


def test_a_jam_and_its_late_feedback():
    assert story({"jams.at": ["30ms", "35ms", "500ms"], "link.feedback": "10ms"}) == [
        "0.000 ms arrival packet 0 of 100 bytes",
        "0.000 ms attempt the policy sends packet 0 of 100 bytes; queue: 1 × 100",
        "30.000 ms jam breaks packet 0 after 30 of its 100 bytes",
        "35.000 ms jam breaks no attempt",
        "40.000 ms feedback the sender hears that packet 0 broke",
        "40.000 ms attempt the policy sends packet 0 of 100 bytes again (attempt 2); "
        "queue: 1 × 100",
        "140.000 ms delivery packet 0 has crossed",
        "500.000 ms jam breaks no attempt; the sender hears at once",
    ]


TWO = {"arrivals.packets": [{"length": 100, "count": 2}]}
LASTING = {"jams": {"at": [0, "20ms"], "duration": "30ms"}}


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({"link.lengths": [200]}, "0.000 ms arrival packet 0 of 200 bytes, padded from 100"),
        (TWO | {"link.queue_limit": 1}, "0.000 ms drop a packet of 100 bytes finds the queue full"),
        (
            TWO | {"link.deadline": "150ms"},
            "50.000 ms loss packet 1 can no longer meet its deadline",
        ),
        ({"link.retries": 0, "jams.at": "9ms"}, "9.000 ms loss packet 0 is out of retries"),
        ({"link.loss": [1]}, "100.000 ms loss packet 0 has crossed, but the path loses it"),
        (
            {"link.delay": "5ms"},
            "100.000 ms delivery packet 0 has crossed, handed over at 105.000 ms",
        ),
        ({"link.duplicate": [1]}, "100.000 ms delivery packet 0 has crossed, duplicated"),
        (
            {"change": [{"at": "50ms", "rate": "16kbit/s"}]},
            "50.000 ms rate the rate is now 16 kbit/s",
        ),
        (LASTING, "20.000 ms jam joins the one that is on, which lasts until 50.000 ms"),
        (
            LASTING | {"link.carrier_sense": False},
            "100.000 ms feedback the sender hears that packet 0 broke: it began during a jam",
        ),
        (
            {"policy": {"name": "greedy", "flush_after": "7ms"}, "link.lengths": [100, 200]},
            "0.000 ms idle the policy waits until 7.000 ms; queue: 1 × 100",
        ),
        ({"link.rate": "8Gbit/s"}, "0.000100 ms delivery packet 0 has crossed"),
    ],
)
def test_each_kind_of_line(changes, line):
    assert line in story(changes)


def test_two_directions_are_told_in_order_of_time():
    back = {"rate": "80kbit/s", "arrivals": {"packets": [{"at": "50ms", "length": 100}]}}
    assert [line.split()[:4:] for line in story({"return": back})] == [
        ["0.000", "ms", "forward", "arrival"],
        ["0.000", "ms", "forward", "attempt"],
        ["50.000", "ms", "return", "arrival"],
        ["50.000", "ms", "return", "attempt"],
        ["60.000", "ms", "return", "delivery"],
        ["100.000", "ms", "forward", "delivery"],
    ]


@settings(max_examples=100)
@given(dependent_cases(), st.sampled_from(["earliest-deadline", "mgreedy"]))
def test_the_story_agrees_with_the_record_and_is_the_same_live(case, policy):
    case["link"] |= {"loss": "20%"}
    setup = case_setup(case, policy)
    lines, result = simulated(setup)
    summary = result.summary
    kinds = Counter(line.split()[2] for line in lines)
    assert result.digest == run_simulation(setup, setup.choose_policy()).digest
    assert [kinds[kind] for kind in ("arrival", "drop", "delivery", "loss")] == [
        summary["arrived_packets"],
        summary["dropped_packets"],
        summary["delivered_packets"],
        summary["lost_packets"] + summary["expired_packets"],
    ]
    assert kinds["attempt"] - summary["attempts"] in (0, 1)  # one may still be in flight
    times = [float(line.split()[0]) for line in lines]
    assert times == sorted(times)
    named = [re.search(r"packet (\d+)", line) for line in lines]
    first_lines = {found[1]: found.string for found in reversed(named) if found}
    assert all(" arrival " in line for line in first_lines.values())
    net = MemoryNet(setup, 0.1, narrated=True)
    net.run()
    assert lines_of(net.told["jammer"]) == lines


def test_the_sender_and_the_receiver_tell_only_what_they_see():
    changes = {"jams": {"at": "30ms", "duration": "50ms"}, "link.delay": "5ms", "link.loss": [2]}
    net = MemoryNet(prepare(SCRIPT.replace(TWO | changes)), narrated=True)
    net.run()
    assert [line.partition(";")[0] for line in lines_of(net.told["sender"])[2:]] == [
        "0.000 ms attempt the policy sends packet 0 of 100 bytes",
        "30.000 ms jam breaks packet 0 after 30 of its 100 bytes",
        "80.000 ms attempt the policy sends packet 0 of 100 bytes again (attempt 2)",
        "180.000 ms delivery packet 0 has crossed",
        "180.000 ms attempt the policy sends packet 1 of 100 bytes",
        "280.000 ms delivery packet 1 has crossed",
    ]
    assert lines_of(net.told["receiver"]) == [
        "30.000 ms stump packet 0 breaks off after 30 of its 100 bytes, which are discarded",
        "185.000 ms delivery packet 0 of 100 bytes; its checksum holds",
    ]


def test_the_receiver_tells_what_the_path_has_done():
    net = MemoryNet(
        prepare(SCRIPT.replace({"link.corrupt": [1], "link.duplicate": [1]})), narrated=True
    )
    net.run()
    assert net.told["receiver"].endswith("the path then flips a bit; it is handed over twice\n")


def test_no_line_comes_before_its_time_or_long_after():
    net = MemoryNet(prepare(SCRIPT), narrated=True).start()
    net.wait(99 * MS)
    assert [len(lines_of(told)) for told in net.told.values()] == [2, 2, 0]
    net.wait(2 * MS)
    assert [len(lines_of(told)) for told in net.told.values()] == [3, 3, 1]


def test_commands_are_told_too():
    net = MemoryNet(prepare(SCRIPT), narrated=True).start()
    for command in ("jam", "clear"):
        net.wait(10 * MS)
        net.command(command, duration="1s")
    net.run()
    assert lines_of(net.told["jammer"])[2:4] == [
        "10.000 ms jam lasts until 1010.000 ms, and breaks packet 0 after 10 of its 100 bytes; "
        "the sender hears at once",
        "20.000 ms clear a command ends the jam",
    ]
