"""A queue limit in bytes: which packets find the queue full, and all that tells of it.

At 8 Mbit/s, 1,000 bytes take a millisecond.
"""

import contextlib
from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.hunting.traffic import CAPTURES, traffic_in
from emulator.results.overview import side_by_side
from emulator.results.result import summary_of
from emulator.results.wording import summary_rows
from emulator.runs.simulator import run_simulation
from emulator.runtime.pcap import PcapWriter
from emulator.scenario.resolve import prepare
from tests.memory_net import MemoryNet

MS = 1_000_000
LINK = {"rate": "8Mbit/s", "lengths": [100, 500, 1000], "queue_limit": "2500B"}
PACKETS = [
    {"at": "0ms", "length": 1000, "count": 3},  # the third is dropped
    {"at": "0ms", "length": 500},  # fills the queue to the last byte
    {"at": "0.5ms", "length": 100},  # is dropped, since the packet in flight still counts
    {"at": "1.5ms", "length": 100},
]


def scenario_of(packets=PACKETS, **link):
    return jamlink.Scenario(
        link=LINK | link,
        run={"duration": "5ms", "seed": 0},
        policy={"name": "fifo"},
        arrivals={"packets": packets},
    )


def simulate(scenario, **options):
    return jamlink.simulate(scenario, optimum_budget=0, **options)


def test_a_packet_is_let_in_exactly_if_its_bytes_fit():
    result = simulate(scenario_of())
    assert result.arrivals["length"].tolist() == [1000, 1000, 500, 100]
    assert result.summary["dropped_packets"] == 2


def test_padding_takes_room():
    """The last packet would fit as it is, but not padded to 500 bytes."""
    packets = [{"length": 1000, "count": 2}, {"length": 100}, {"length": 101}]
    assert simulate(scenario_of(packets)).arrivals["length"].tolist() == [1000, 1000, 100]


def test_the_limit_may_be_as_low_as_the_longest_length_and_no_lower():
    assert simulate(scenario_of(queue_limit="1000B")).arrivals["length"].tolist() == [1000, 100]
    with pytest.raises(jamlink.InputError, match="no packet of 1000 bytes would fit"):
        simulate(scenario_of(queue_limit="999B"))


def test_the_events_tell_of_each_drop_with_the_size_before_padding():
    setup = prepare(scenario_of([*PACKETS, {"at": "1.6ms", "length": 501}]))
    told = []
    run_simulation(setup, setup.choose_policy(), on_events=told.append)
    assert [" ".join(line.split()) for line in "".join(told).splitlines() if "drop" in line] == [
        "0.000 ms drop a packet of 1,000 bytes finds the queue full",
        "0.500 ms drop a packet of 100 bytes finds the queue full",
        "1.600 ms drop a packet of 501 bytes finds the queue full",
    ]


def test_the_summary_counts_the_drops():
    rows = dict(summary_rows(summary_of(simulate(scenario_of()))))
    assert rows["not let in"] == "2 dropped at the queue limit"


def test_the_traffic_figure_marks_when_the_longest_packet_would_not_have_fitted():
    """From 1 ms to 1.5 ms there is room for exactly 1,000 bytes."""
    *_, events = jamlink.report(simulate(scenario_of())).figure("traffic").axes
    assert [label.get_text() for label in events.get_yticklabels()] == ["queue full"]
    values, edges_s, baseline = events.patches[0].get_data()
    starts_and_ends = np.flatnonzero(np.diff(values > baseline, prepend=False, append=False))
    assert edges_s[starts_and_ends] * 1000 == pytest.approx([0, 1, 1.5, 2], abs=0.021)


def test_the_traffic_figure_names_the_limit_in_bytes_and_draws_none_among_the_packets():
    *_, queue, _ = jamlink.report(simulate(scenario_of())).figure("traffic").axes
    assert queue.get_legend_handles_labels()[1] == ["limit 2,500 B"]
    assert not queue.lines


def test_a_tunnel_drops_by_bytes_and_does_not_blame_the_emulator():
    """The sender's own limit, in packets, does not apply to those in the link's queue."""
    scenario = jamlink.Scenario(link=LINK, policy={"name": "fifo"})
    net = MemoryNet(prepare(scenario, tunnel=True), queue_limit=2).start()
    net.command("jam", duration="1h")
    for size in (1000, 1000, 1000, 500, 100):
        net.client.send(bytes(size))
        net.wait(10 * MS)
    net.command("clear")
    net.wait(10 * MS)
    net.command("stop")
    result = net.run()
    assert [len(data) for _, data in net.server.heard] == [1000, 1000, 500]
    assert (result.summary["dropped_packets"], result.summary["missed_packets"]) == (2, 0)
    assert ["  dropped: queue full", "2 (40%)"] in side_by_side(result)[1]


def test_a_hunt_skips_the_captured_packets_that_were_dropped():
    scenario = scenario_of()
    simulate(scenario, out="run")
    with contextlib.closing(PcapWriter(Path("run", CAPTURES["forward"]))) as capture:
        for size in (1000, 1000, 1000, 500, 100):
            payload = bytes(size - 28)  # the IP and UDP headers make up the rest
            capture.write_datagram(("127.0.0.1", 1), payload, ("127.0.0.1", 2), outgoing=True)
    sent = traffic_in(Path("run"), prepare(scenario))
    numbered = [(one.slot.number, len(one.data)) for one in sent]
    assert numbered == [(1, 1000), (2, 1000), (3, 500), (4, 100)]
