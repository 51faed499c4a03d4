"""What a user's policy can see and do, and what it is told when it goes wrong."""

from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.scenario.resolve import prepare
from jamlink import IDLE, idle_until
from tests.helpers import busy, cli, digest, in_units, play, save
from tests.memory_net import MemoryNet

CASE = {"lengths": [2, 4], "arrivals": [(0, 4, 30, 1), (0, 2, None, 0), (0, 4, None, 7)]}
CASE |= {"jams": [1], "duration": 40}


def newest_first(queue):
    while True:
        yield max(queue, key=lambda packet: packet.number, default=IDLE)


def backing_off(queue):
    while True:
        outcome = yield queue.oldest() if queue else IDLE
        if outcome.new_phase:
            until = queue.now + queue.rng.integers(1, 500) * queue.timebase.per_byte
            while queue.now < until:
                yield idle_until(until)


def test_it_sees_the_waiting_packets_and_can_choose_any():
    seen = []

    def spy(queue):
        for choice in newest_first(queue):
            seen.append([(p.arrived, p.length, p.deadline, p.priority, p.attempts) for p in queue])
            yield choice

    assert [attempt[2] for attempt in in_units(play(CASE, code=spy))] == [2, 2, 1, 0]
    assert seen[1] == [(0, 4, 30_000, 1, 0), (0, 2, None, 0, 0), (0, 4, None, 7, 1)]


def test_a_packet_stays_a_key_of_a_dict_when_its_attempts_change():
    def remembering(queue):
        known = {packet: packet.number for packet in queue}
        yield queue.oldest()
        assert known[queue.oldest()] == 0 < queue.oldest().attempts
        yield from newest_first(queue)

    assert play(CASE, code=remembering).delivered_bytes == 10


def test_it_can_idle_until_a_time_and_flushing_leaves_that_alone():
    def patient(queue):
        while queue.now < 9000:
            yield idle_until(9000)
        yield from newest_first(queue)

    assert in_units(play(CASE, code=patient, flush_after="0B"))[0][0] == 9


def test_its_generator_follows_the_seed_and_is_not_reset_at_a_jam():
    def draws(seed):
        drawn = []

        @jamlink.policy(per_phase=True)
        def drawing(queue):
            drawn.append(queue.rng.random())
            yield from newest_first(queue)

        assert jamlink.simulate(busy(), policy=drawing, seed=seed, optimum_budget=0).ok
        return drawn

    assert draws(1) == draws(1)
    assert len({*draws(1), *draws(2)}) == len(draws(1)) + len(draws(2)) > 100


@pytest.mark.parametrize("code", [newest_first, backing_off])
def test_live_equals_simulated(each_protocol, code):
    result = MemoryNet(prepare(busy()), 0.1, own_policy=("mine", code)).run()
    assert result.digest == digest(busy(), policy=code)
    assert not [note for note in result.summary["notes"] if "seed" in note]


@pytest.mark.parametrize(
    ("choose", "problem"),
    [
        (lambda queue, first: first, "chose packet 0, which is no longer in the queue"),
        (lambda queue, first: idle_until(queue.now), "not after queue.now"),
        (lambda queue, first: idle_until(queue.now + 0.5), "times are whole ticks"),
    ],
)
def test_a_bad_choice_is_explained(choose, problem):
    def wrong(queue):
        first = queue.oldest()
        yield first
        yield choose(queue, first)

    with pytest.raises(jamlink.RunError, match=f"(?s){problem}.*test_own_policies.py, line"):
        play(CASE | {"jams": []}, code=wrong)


RANDOM = """
import random, secrets, tempfile
import numpy as np
{top}
def mine(queue):
    {inside}
    while True:
        yield queue.waiting[int({draw} * len(queue.waiting))] if queue else None
"""


@pytest.mark.parametrize(
    ("top", "inside", "draw", "warning"),
    [
        ("", "", "random.random()", "the global generator of the module random"),
        (
            "del random; import helper",
            "",
            "helper.draw()",
            "the global generator of the module random",
        ),
        ("", "", "np.random.rand()", "numpy's global generator"),
        ("rng = random.Random()", "", "rng.random()", "a generator that has no seed"),
        ("rng = np.random.default_rng()", "", "rng.random()", "a generator that has no seed"),
        ("", "rng = random.Random()", "rng.random()", "a generator that has no seed"),
        ("", "", "secrets.randbelow(9) / 9", "a generator that has no seed"),
        ("", "", "queue.rng.random()", None),
        ("tempfile.mktemp()", "rng = random.Random(3)", "rng.random()", None),
        ("rng = np.random.default_rng(3)", "", "rng.random()", None),
        ("", "random.seed(3)", "random.random()", None),
        ("", "np.random.seed(3)", "np.random.rand()", None),
    ],
)
def test_randomness_that_the_seed_does_not_control_is_pointed_out(top, inside, draw, warning):
    Path("helper.py").write_text("import random\ndef draw(): return random.random()")
    np.random.set_bit_generator(np.random.MT19937())  # as a new process has it
    Path("mine.py").write_text(RANDOM.format(top=top, inside=inside, draw=draw))
    notes = jamlink.simulate(busy(), policy="mine.py:mine", optimum_budget=0).summary["notes"]
    expected = [True] if warning else []
    assert [f"mine.py:mine draws on {warning}, so" in note for note in notes] == expected


def test_a_live_run_points_it_out_too():
    Path("mine.py").write_text(RANDOM.format(top="", inside="", draw="random.random()"))
    assert "draws on the global" in cli("run", save(busy()), "--policy=mine.py:mine").stderr


LOOPING = """def mine(queue):
    while True:
        try:
            while len(queue) > 3: pass
        except Exception:
            pass
        yield None
"""


@pytest.mark.parametrize(("command", "limit"), [("simulate", "500ms"), ("run", "4s")])
def test_a_policy_that_loops_without_yielding_is_named_with_its_line(command, limit):
    """The live limit outlasts the silence after which the jammer would give the sender up."""
    Path("mine.py").write_text(LOOPING)
    scenario = save(busy({"run.max_decision": limit, "policy.name": "mine.py:mine"}))
    said = cli(command, scenario, status=1).stderr
    error = said[said.index("error:") :]
    assert "policy mine.py:mine went on without yielding" in error
    assert "mine.py, line 4, in mine" in error
    assert "machine" not in said
    assert "vanished" not in said
