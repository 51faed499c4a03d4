"""The upper bound holds whatever the floating-point solver says."""

import random
import time
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jamlink
from emulator.errors import RunError
from emulator.optimum import exhaustive, formulation, milp
from emulator.optimum.bracket import Bracket, find_bracket
from emulator.optimum.duality import certify
from emulator.optimum.problem import problem_of
from emulator.results.result import history_of
from tests.emulator.optimum.test_bracket import LENGTHS, brute_force, overloaded
from tests.helpers import ROOT, cases, play


def planted(seed, longest):
    """A history whose schedule fills every gap, and that schedule's ends; decoys follow it."""
    rng = random.Random(seed)
    # Lengths near simple fractions of one another give many fillings that miss by a byte or two.
    lengths = sorted({longest // rng.randint(1, 4) - rng.randint(0, 5) for _ in range(6)})
    now, packets, jams = 0, [], []
    for _ in range(rng.randint(4, 9)):
        for length in rng.choices(lengths, k=rng.randint(1, 3)):
            packets.append((rng.choice([0, now, rng.randint(0, now)]), length, now + length))
            now += length
        jams.append(now)
    packets += [(rng.randint(0, now - 1), rng.choice(lengths), now) for _ in range(3)]
    packets.sort()
    arrivals = [packet[:2] for packet in packets]
    history = history_of(
        play({"lengths": lengths, "arrivals": arrivals, "jams": jams, "duration": now})
    )
    return history, np.array([end for _, _, end in packets]) * history.timebase.per_byte


@pytest.mark.parametrize("longest", [30, 1300, 60_000, 1_000_000])
def test_a_planted_schedule_is_the_optimum(longest):
    for seed in range(40, 56):
        history, ends = planted(seed, longest)
        full = history.duration // history.timebase.per_byte
        due = np.minimum(
            ends + seed % 8 * longest // 4 * history.timebase.per_byte, history.duration
        )
        for variant in (history, replace(history, due=due)):
            bracket = find_bracket(variant, 120)
            assert (bracket.lower, bracket.upper) == (full, full), seed


@pytest.mark.parametrize(
    ("name", "optimum"), [("exact-but-low", 11_499_931), ("lower-above-upper", 1_542_132)]
)
def test_runs_whose_optimum_highs_bounds_a_byte_too_low(name, optimum, monkeypatch):
    scenario = ROOT / "tests/data/optimum" / name / "scenario.toml"
    history = history_of(jamlink.simulate(scenario, optimum_budget=0))
    exact = find_bracket(history, 120)
    assert (exact.lower, exact.upper) == (optimum, optimum)
    monkeypatch.setattr(exhaustive, "_MOST_CELLS", 0)  # leaves the search to HiGHS
    assert find_bracket(history, 1).upper == optimum


def test_a_bracket_that_only_highs_could_close_stays_open(monkeypatch):
    history = overloaded(200)
    exact = find_bracket(history, 120)
    monkeypatch.setattr(milp, "_TINY", 10**6)
    monkeypatch.setattr(exhaustive, "_MOST_CELLS", 0)
    bracket = find_bracket(history, 120)
    assert exact.lower == bracket.lower < bracket.upper


def test_a_solver_that_gives_wrong_duals_cannot_lower_the_bound(monkeypatch):
    history, solution_of = overloaded(60), highspy.Highs.getSolution
    optimum = find_bracket(history, 120).lower

    def halved(highs):
        solution = solution_of(highs)
        solution.row_dual = [dual / 2 for dual in solution.row_dual]
        return solution

    monkeypatch.setattr(highspy.Highs, "getSolution", halved)
    assert formulation.size(problem_of(history)) <= milp._TINY
    assert find_bracket(history, 120).upper >= optimum


# The short packet must be the one that is kept, since only it fits the second gap.
@example({"lengths": [3, 5], "arrivals": [(0, 3), (0, 5)], "jams": [5, 8], "duration": 8}, 0, 1e30)
@settings(max_examples=100)
@given(cases(LENGTHS, packets=8), st.integers(0, 1000), st.sampled_from([0.01, 1, 1e30]))
def test_any_duals_give_a_valid_bound_and_an_exact_search(case, seed, noise):
    truth, problem = brute_force(case), problem_of(history_of(play(case)))
    if not truth:
        return
    program, later = formulation.build(problem), time.monotonic() + 60
    duals = program.duals(60) + np.random.default_rng(seed).normal(0, noise, len(program.limit))
    certificate = certify(problem, program, duals)
    assert certificate.bound * problem.unit >= truth
    *_, (plan, upper) = exhaustive.narrow(problem, certificate, 0, int(problem.sizes.sum()), later)
    assert problem.value(plan) * problem.unit == truth == upper * problem.unit


def test_a_bracket_cannot_have_its_lower_bound_above_its_upper():
    with pytest.raises(RunError, match="exceeds the optimum's upper bound"):
        Bracket(2, 1, np.zeros((0, 5)))
