"""Packets that come after others, across the three roles joined in memory."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from emulator.wire.batch import News
from emulator.wire.messages import KNOWN_RULES, Ready
from tests.helpers import case_setup, dependent_cases
from tests.jammer.test_changes import changes
from tests.memory_net import MemoryNet, epoch, items_on

VIDEO = jamlink.Scenario.load("video").replace({"run.duration": "3s", "link.rate": "1.5Mbit/s"})


@settings(max_examples=150)
@given(
    dependent_cases(), changes, st.sampled_from(["most-awaited", "fifo", "mgreedy", "greedy-cover"])
)
def test_live_equals_simulated(case, changes, policy):
    setup = case_setup(case | {"change": changes}, policy)
    live = MemoryNet(setup, 0.1).run()
    simulated = run_simulation(setup, setup.choose_policy())
    assert live.digest == simulated.digest
    assert live.losses.tolist() == simulated.losses.tolist()


@pytest.mark.parametrize("link", [{}, {"link.queue_limit": 20, "link.retries": 0}])
def test_a_video_is_told_as_it_happens_and_replays(link):
    setup = prepare(VIDEO.replace(link))
    net = MemoryNet(setup, 0.1)
    live = net.run()
    assert "dependency" in live.losses["cause"]
    for again in (VIDEO.replace(link), live.directory):
        simulated = jamlink.simulate(again, optimum_budget=0)
        assert (live.digest, live.losses.tolist()) == (simulated.digest, simulated.losses.tolist())
    began = epoch(net)
    for at, item in items_on(net, "jammer", "sender"):
        if isinstance(item, News) and item.arrivals:
            assert item.arrivals[-1][0] <= (at - began) * setup.timebase.per_ns


def test_the_return_link_can_carry_the_video():
    back = {"arrivals": VIDEO.tables["arrivals"]}
    scenario = VIDEO.replace({"arrivals": {"kind": "poisson", "load": 0.1, "lengths": [100]}})
    live = MemoryNet(prepare(scenario.replace({"return": back})), 0.1).run()
    replay = jamlink.simulate(live.directory, optimum_budget=0)
    assert (live.summary["format"], live.summary["return"]) == (3, replay.summary["return"])
    assert "dependency" in live.return_link.losses["cause"]


def test_a_role_that_lacks_the_rule_is_refused_by_name():
    needed = prepare(VIDEO).needed_rules
    assert Ready(protocol=2).lacks(needed) == ["dependencies"]
    assert Ready(protocol=3, rules=KNOWN_RULES).lacks(needed) == []
