"""The roles share a core exactly as long as one is enough."""

from emulator.scenario.setup import prepare
from jammer.placement import Placement
from tests.helpers import busy, digest
from tests.memory_net import MemoryNet


class Link:
    """Reviews a placement once a millisecond of link time."""

    def __init__(self):
        self.time = self.cpu = self.frames = 0
        self.placement = Placement(lambda: self.cpu)

    def run(self, ms, *, frames_per_ms, cpu_share, lag_ms):
        changes = 0
        for _ in range(ms):
            self.time += 10**6
            self.cpu += int(cpu_share * 10**6)
            self.frames += frames_per_ms
            changes += self.placement.review(self.time, lag_ms * 10**6, self.frames)
        return self.placement.spread, changes


def test_a_full_core_spreads_the_roles_until_the_traffic_falls():
    link = Link()
    assert link.run(25, frames_per_ms=20, cpu_share=0.8, lag_ms=5) == (True, 1)
    assert link.run(500, frames_per_ms=16, cpu_share=1, lag_ms=0) == (True, 0)
    assert link.run(45, frames_per_ms=10, cpu_share=1, lag_ms=0) == (False, 1)


def test_a_busy_core_that_keeps_up_is_enough():
    assert Link().run(500, frames_per_ms=20, cpu_share=0.8, lag_ms=1) == (False, 0)


def test_a_pause_of_the_machine_is_not_blamed_on_the_core():
    assert Link().run(500, frames_per_ms=20, cpu_share=0.3, lag_ms=100) == (False, 0)


def test_work_that_is_the_jammers_alone_spreads_nobody():
    assert Link().run(500, frames_per_ms=2, cpu_share=5, lag_ms=100) == (False, 0)


def test_all_three_roles_follow_and_the_jammer_spins_only_when_apart():
    scenario = busy({"link.rate": "80Mbit/s", "run.duration": "200ms", "jams.mean_gap": "1ms"})
    net, seen = MemoryNet(prepare(scenario), latency=100_000, local=True), []

    def note():
        net.host.cpu_ns = net.now
        cores = tuple(role.core for role in net.roles.values())
        seen.append((cores, net.roles["jammer"].expecting))

    assert net.run(until=note).digest == digest(scenario)
    assert set(seen) >= {((7, 7, 7), False), ((None, None, None), True)}
    assert ((7, 7, 7), True) not in seen
    assert seen[-1][0] == (None, None, None)
