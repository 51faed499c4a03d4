"""Adversaries where a tick is as long as a byte, and what a user's adversary gets to see."""

import json
from pathlib import Path

import pytest

import jamlink
from emulator.link.lengths import gamma
from emulator.scenario.resolve import prepare
from tests.helpers import busy, digest
from tests.memory_net import MemoryNet


def against(adversary, rate, lengths, policy):
    scenario = jamlink.Scenario(
        link={"rate": rate, "lengths": lengths},
        run={"duration": f"{300 * lengths[-1]}B", "seed": 1},
        adversary=adversary,
    )
    return jamlink.simulate(scenario, policy=policy, optimum_budget=0)


@pytest.mark.parametrize("rate", ["4Gbit/s", "40Gbit/s"])
@pytest.mark.parametrize("lengths", [[500, 1001], [1, 2], [1, 4], [2, 3]])
def test_two_length_holds_policies_to_gamma_however_coarse_the_tick(rate, lengths):
    for policy, ratio in {"longest-first": 0, "sl-preamble": gamma(lengths)}.items():
        result = against({"name": "two-length"}, rate, lengths, policy)
        assert result.relative_throughput.upper == pytest.approx(ratio, abs=0.01)


@pytest.mark.parametrize(
    "adversary",
    [{"name": "chosen", "every": 1}, {"name": "reactive", "delay": "0ns", "refill": "1ns"}],
)
def test_an_attempt_of_two_ticks_is_broken_and_one_of_a_single_tick_is_not_passed_over(adversary):
    assert against(adversary, "8Gbit/s", [2], "fifo").delivered_bytes == 0
    with pytest.raises(jamlink.RunError, match="takes a single tick"):
        against(adversary, "8Gbit/s", [1], "fifo")


SPY = """
import json, jamlink

class Spy(jamlink.Adversary):
    def __init__(self, link, *, log: str):
        super().__init__(link)
        self.queue, self.log = link.queue, log
        assert not self.queue and not hasattr(self.queue, "rng") and not hasattr(self.queue, "add")

    def note(self, what, now):
        queue = self.queue
        assert all(packet.arrived <= now for packet in queue)
        assert queue.bytes == sum(length * queue.count(length) for length in queue.waiting)
        queue.waiting.clear()
        with open(self.log, "a") as file:
            print(json.dumps([what, now, [packet.number for packet in queue]]), file=file)

    def arrival(self, packet):
        assert list(self.queue)[-1] is packet
        self.note("arrival", packet.arrived)
        if len(self.queue) % 3 == 0:
            self.link.jam(packet.arrived + 1)

    def attempt(self, attempt):
        self.note("attempt", attempt.start)

    def return_attempt(self, attempt):
        self.note("return", attempt.start)
"""
BACK = {"rate": "11Mbit/s", "lengths": [1000], "arrivals": {"kind": "poisson", "load": 0.3}}


@pytest.mark.parametrize(
    "changes", [{}, {"link.deadline": "9ms", "link.queue_limit": 6, "return": BACK}]
)
def test_an_adversary_sees_the_same_arrivals_and_queue_live_and_simulated(changes):
    Path("spy.py").write_text(SPY)
    scenario = busy(changes | {"run.duration": "150ms", "adversary.name": "spy.py:Spy"})
    live = MemoryNet(prepare(scenario.replace({"adversary.log": "live"})), latency=2_000_000).run()
    simulated = jamlink.simulate(scenario.replace({"adversary.log": "simulated"}), optimum_budget=0)
    assert live.digest == simulated.digest == digest(live.directory)
    assert Path("live").read_text() == Path("simulated").read_text()
    seen = [json.loads(line) for line in Path("live").read_text().splitlines()]
    assert sum(what == "arrival" for what, *_ in seen) == len(simulated.arrivals) > 20
    unwatched = jamlink.simulate(scenario.replace({"adversary": None}), optimum_budget=0)
    assert len(simulated.jams) > len(unwatched.jams)
