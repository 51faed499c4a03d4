"""The rules of the link, by example and against a plain restatement of them."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.scenario.plugins import fitting_policies
from tests.helpers import busy, cases, in_units, play


def one_packet(jams, duration=20, **options):
    case = {"lengths": [4], "arrivals": [(2, 4)], "jams": jams, "duration": duration}
    return [(s, e, ok) for s, e, _, _, ok in in_units(play(case, **options))]


@pytest.mark.parametrize(
    ("jams", "attempts"),
    [
        ([2, 6], [(2, 6, True)]),
        ([5], [(2, 5, False), (5, 9, True)]),
        ([(3, 7)], [(2, 3, False), (7, 11, True)]),
        ([(0, 3), (3, 5), (4, 8)], [(8, 12, True)]),
        ([(6, 9)], [(2, 6, True)]),
    ],
)
def test_a_jam_breaks_only_what_it_falls_strictly_inside(jams, attempts):
    assert one_packet(jams) == attempts


@pytest.mark.parametrize(
    ("feedback", "jams", "restart"),
    [
        ("immediate", [3], 3),
        ("deferred", [3], 6),
        ("2B", [3], 5),
        ("9B", [3], 6),
        ("2B", [3, 4], 5),
        ("deferred", [3, (5, 8)], 8),
    ],
)
def test_feedback(feedback, jams, restart):
    assert one_packet(jams, feedback=feedback) == [(2, 3, False), (restart, restart + 4, True)]


def test_the_end_of_the_run():
    assert one_packet([], duration=6) == [(2, 6, True)]
    assert one_packet([], duration=5) == []
    assert one_packet([5], duration=5) == [(2, 5, False)]


def test_the_policy_decides_once_an_instant_and_hears_of_every_jam():
    heard = []

    def spy(queue):
        while True:
            outcome = yield queue.waiting[0] if queue else jamlink.IDLE
            heard.append((queue.now // 1000, outcome.delivered, outcome.new_phase, len(queue)))

    arrivals = [(1, 4), (5, 4), (5, 4), (21, 4)]
    play(
        {"lengths": [4], "arrivals": arrivals, "jams": [5, 15, (20, 23)], "duration": 25}, code=spy
    )
    assert heard == [
        (1, False, False, 1),
        (5, True, True, 2),
        (9, True, False, 1),
        (13, True, False, 0),
        (15, False, True, 0),
        (23, False, True, 1),
    ]


def test_deferred_feedback_and_a_jam_in_every_attempt_leave_nothing():
    scenario = busy({"link.lengths": [800], "link.feedback": "deferred", "jams": None})
    scenario = scenario.replace({"adversary": {"name": "chosen", "every": 1}})
    for policy in fitting_policies([800]):
        result = jamlink.simulate(scenario, policy=policy, optimum_budget=0)
        assert result.delivered_bytes == 0 < result.optimum.lower


def merged(jams, duration):
    spans = []
    for start, end in sorted((jam, jam) if isinstance(jam, int) else jam for jam in jams):
        if start > duration:
            break
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([start, end])
    return spans


def fifo_by_the_rules(case, delay):
    jams, duration = merged(case["jams"], case["duration"]), case["duration"]
    attempts, now = [], 0
    for packet, (arrived, length) in enumerate(sorted(case["arrivals"], key=lambda a: a[0])):
        while True:
            now = max(now, arrived)
            now = next((end for start, end in jams if start <= now <= end), now)
            end = now + length / Fraction(case["speedup"])
            hit = next((start for start, _ in jams if now < start < end), None)
            if (hit or end) > duration:
                return attempts
            attempts.append((now, hit or end, packet, length, hit is None))
            now = end if hit is None else min(hit + delay, end)
            if hit is None:
                break
    return attempts


@settings(max_examples=300)
@given(cases(speedups=(1, 2, "7/3")), st.sampled_from([0, 1, 3, 1000]))
def test_fifo_matches_a_restatement_of_the_rules(case, delay):
    feedback = {0: "immediate", 1000: "deferred"}.get(delay, f"{delay}B")
    assert in_units(play(case, feedback=feedback)) == fifo_by_the_rules(case, delay)


@settings(max_examples=300)
@given(cases(speedups=(1, 3, "7/3")), st.data())
def test_every_policy_keeps_the_rules(case, data):
    policy = data.draw(st.sampled_from(fitting_policies(case["lengths"])))
    result = play(case, policy, flush_after=data.draw(st.sampled_from([False, "0B", "5B"])))
    arrivals = sorted((a for a in case["arrivals"] if a[0] <= case["duration"]), key=lambda a: a[0])
    jams, waiting, clock = merged(case["jams"], case["duration"]), dict(enumerate(arrivals)), 0
    for start, end, packet, length, delivered in in_units(result):
        assert clock <= start < end <= case["duration"]
        assert packet == min(number for number, (_, size) in waiting.items() if size == length)
        assert waiting[packet][0] <= start
        assert not any(a <= start < b for a, b in jams)
        full = start + length / Fraction(case["speedup"])
        hits = [a for a, _ in jams if start < a < full]
        assert (end, delivered) == ((hits[0], False) if hits else (full, True))
        if delivered:
            del waiting[packet]
        clock = end
    summary = result.summary
    assert summary["jams"] == len(jams)
    assert summary["queued_packets"] == len(waiting)
    assert summary["arrived_packets"] == len(arrivals)
