import time
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from emulator.link.history import History
from emulator.link.timebase import Timebase
from emulator.optimum import beam, relaxation, schedule_check
from emulator.optimum.bracket import find_bracket
from emulator.optimum.problem import TooHardError, problem_of
from emulator.optimum.quick_bounds import preemptive_bound
from emulator.optimum.windows import windows_of
from emulator.results.result import history_of
from tests.emulator.optimum.test_bracket import LENGTHS, overloaded
from tests.helpers import play


@st.composite
def crowded_cases(draw):
    """Arrivals are (time, length, time allowed), and close enough together to compete."""
    lengths = list(draw(st.sampled_from(LENGTHS)))
    duration = draw(st.integers(8, 36))
    when = st.integers(0, duration)
    slack = st.integers(-1, 12) | st.just(duration)
    packets = st.tuples(st.integers(0, duration // 2), st.sampled_from(lengths), slack)
    arrivals = sorted(draw(st.lists(packets, min_size=3, max_size=9)))
    common = draw(st.none() | st.integers(1, 20))
    lasting = st.tuples(when, st.integers(0, 5)).map(lambda jam: (jam[0], sum(jam)))
    return {
        "lengths": lengths,
        "speedup": draw(st.sampled_from([1, "2/3", "7/3"])),
        "duration": duration,
        "arrivals": [(t, length, common or length + spare) for t, length, spare in arrivals],
        "jams": draw(st.lists(when | lasting, max_size=5)),
    }


def history_with_deadlines(case, policy="fifo"):
    history = history_of(play(case | {"arrivals": [row[:2] for row in case["arrivals"]]}, policy))
    due = [min(arrived + allowed, case["duration"]) for arrived, _, allowed in case["arrivals"]]
    return replace(history, due=np.array(due) * history.timebase.per_byte)


def with_common_deadline(history, allowed_bytes):
    due = history.arrivals[:, 0] + allowed_bytes * history.timebase.per_byte
    return replace(history, due=np.minimum(due, history.duration))


def brute_force(case):
    """Try every packet at every whole time."""
    jams = [(jam, jam) if isinstance(jam, int) else jam for jam in case["jams"]]

    @cache
    def best(now, sent):
        if now >= case["duration"]:
            return 0
        options = [best(now + 1, sent)]
        for index, (arrived, length, allowed) in enumerate(case["arrivals"]):
            end = now + length
            clear = not any(start < end and stop > now for start, stop in jams)
            in_time = arrived <= now and end <= min(arrived + allowed, case["duration"])
            if clear and in_time and not sent >> index & 1:
                options.append(length + best(end, sent | 1 << index))
        return max(options)

    return best(0, 0)


# The optimum idles although the long packet waits, and then sends against the order of arrival.
OVERTAKING = {"lengths": [1, 4], "duration": 8, "arrivals": [(0, 4, 8), (1, 1, 1)], "jams": []}


@settings(max_examples=200)
@example(OVERTAKING)
@given(crowded_cases())
def test_the_bracket_holds_brute_force(case):
    truth, history = brute_force(case), history_with_deadlines(case)
    exact, quick = find_bracket(history, 60), find_bracket(history, 0)
    assert exact.lower == truth == exact.upper
    assert quick.lower <= truth <= quick.upper
    for bracket in (exact, quick):
        assert schedule_check.fault(history, bracket.schedule) is None
        assert bracket.schedule[:, 3].sum() == bracket.lower


@settings(max_examples=200)
@given(crowded_cases())
def test_every_method_is_on_its_side_of_brute_force(case):
    truth, history = brute_force(case), history_with_deadlines(case)
    windows, later = windows_of(history, history.due), time.monotonic() + 60
    assert bool(len(windows.number)) == bool(truth)
    if not truth:
        return
    problem = problem_of(windows.without_deadlines(history))
    assert relaxation.relax(problem, windows, later).bound * problem.unit >= truth
    assert preemptive_bound(windows) >= truth
    for width in (1, 2, 10**4):
        starts, upper = beam.Beam(windows, (windows.length / 2).tolist(), width, later).run()
        schedule = windows.schedule(starts)
        assert schedule_check.fault(history, schedule) is None
        assert schedule[:, 3].sum() <= truth <= upper
    assert schedule[:, 3].sum() == upper


@pytest.mark.parametrize(("end", "fault"), [(2, None), (3, "a packet misses its deadline")])
def test_the_checker_allows_an_attempt_to_end_at_the_deadline_and_no_later(end, fault):
    schedule = np.array([(1000 * (end - 1), 1000 * end, 1, 1, 1)])
    assert schedule_check.fault(history_with_deadlines(OVERTAKING), schedule) == fault


@pytest.mark.parametrize("speedup", [1, "9/10"])
def test_the_lower_bound_is_never_below_what_the_policy_delivered(speedup):
    # Longest first sends the long packet, and both short ones expire behind it.
    arrivals = [(0, 3, 7), (0, 3, 7), (0, 5, 7)]
    case = {"lengths": [3, 5], "speedup": speedup, "duration": 9, "arrivals": arrivals, "jams": []}
    assert find_bracket(history_with_deadlines(case, "shortest-first"), 0).lower == 6


def test_ticks_beyond_64_bits_give_the_same_optimum():
    arrivals = [(0, 5, 12), (1, 2, 2), (2, 5, 6), (4, 2, 9), (6, 5, 14)]
    case = {"lengths": [2, 5], "duration": 20, "arrivals": arrivals, "jams": [(9, 11), 17]}
    history = history_with_deadlines(case)
    timebase = Timebase(history.timebase.rate, Fraction(10**18 + 9, 10**18))
    finer = timebase.per_byte // history.timebase.per_byte
    arrivals = history.arrivals.astype(object) * [finer, 1]
    jams, due = history.jams.astype(object) * finer, history.due.astype(object) * finer
    fine = History(timebase, history.duration * finer, arrivals, jams, history.attempts[:0], due)
    bracket = find_bracket(fine, 60)
    assert fine.duration > 2**64
    assert bracket.lower == brute_force(case) == bracket.upper


def test_a_relaxation_solved_in_sections_is_about_as_tight_as_the_whole(monkeypatch):
    history, later = with_common_deadline(overloaded(1500), 8000), time.monotonic() + 300
    windows = windows_of(history, history.due)
    problem = problem_of(windows.without_deadlines(history))
    monkeypatch.setattr(relaxation, "_SECTION_COLUMNS", 500)
    in_sections = relaxation.relax(problem, windows, later).bound
    monkeypatch.setattr(relaxation, "_SECTION_COLUMNS", 10**9)
    whole = relaxation.relax(problem, windows, later).bound
    assert whole <= in_sections < 1.001 * whole
    assert in_sections * problem.unit < 0.995 * find_bracket(history, 0).upper


def test_a_common_deadline_over_many_gaps_is_solved_exactly():
    history = with_common_deadline(overloaded(1000), 2000)
    quick, exact = find_bracket(history, 0), find_bracket(history, 300)
    assert quick.lower < exact.lower == exact.upper < quick.upper


def test_a_beam_search_cut_short_still_improves_the_schedule(monkeypatch):
    class CutShort(beam.Beam):
        def _adapt_width(self, before, events_left):
            if events_left < 400:
                raise TooHardError
            return before

    history = with_common_deadline(overloaded(400), 2000)
    quick, exact = find_bracket(history, 0), find_bracket(history, 300)
    monkeypatch.setattr("emulator.optimum.bracket.Beam", CutShort)
    bracket = find_bracket(history, 300)
    assert quick.lower < bracket.lower < exact.lower <= bracket.upper
    assert schedule_check.fault(history, bracket.schedule) is None
