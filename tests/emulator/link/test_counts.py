import jamlink
from emulator.link.counts import COUNTERS, Counts
from emulator.link.history import EventRows, as_rows, no_rows
from emulator.scenario.resolve import prepare
from tests.helpers import busy
from tests.memory_net import MemoryNet


def delivering(*packets):
    attempts = as_rows(*zip(*[(0, 1, packet, 100, 1) for packet in packets], strict=True))
    return EventRows(no_rows(2), no_rows(2), attempts)


def test_a_packet_is_reordered_also_if_an_earlier_batch_overtook_it():
    counts = Counts()
    for packets in ([0, 5], [2], [3, 6, 4]):
        counts.add(delivering(*packets))
    assert counts.reordered_packets == 3


def test_every_counter_can_be_expected_and_is_given_for_both_directions():
    summary = jamlink.simulate(busy(), optimum_budget=0).summary
    wrong = {name: summary[name] + 1 for name in COUNTERS}
    result = jamlink.simulate(busy({"expect": wrong}), optimum_budget=0)
    assert len(result.summary["failures"]) == len(COUNTERS)
    counters = MemoryNet(prepare(busy({"return": {}}))).start().command("counters", large=True)
    assert COUNTERS.keys() == counters["return"].keys() <= counters.keys()
