import subprocess
import time
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings

import jamlink
from emulator.optimum import formulation, milp, schedule_check
from emulator.optimum.bracket import find_bracket
from emulator.optimum.packing import by_knapsack, pack
from emulator.optimum.prices import find_prices
from emulator.optimum.problem import fillable, problem_of
from emulator.optimum.quick_bounds import fluid_bound
from emulator.results.result import history_of
from emulator.scenario.plugins import fitting_policies
from tests.helpers import busy, cases, play

LENGTHS = ((1, 4), (2, 5), (3, 5, 8), (4, 6), (2, 3, 7))


def brute_force(case):
    """Try every packet at every whole time."""
    jams = [(jam, jam) if isinstance(jam, int) else jam for jam in case["jams"]]
    packets = case["arrivals"]

    @cache
    def best(now, sent):
        if now >= case["duration"]:
            return 0
        options = [best(now + 1, sent)]
        for index, (arrived, length) in enumerate(packets):
            end = now + length
            clear = not any(start < end and stop > now for start, stop in jams)
            if clear and not sent >> index & 1 and arrived <= now and end <= case["duration"]:
                options.append(length + best(end, sent | 1 << index))
        return max(options)

    return best(0, 0)


@settings(max_examples=250)
@given(cases(LENGTHS, packets=8, speedups=(1, "7/3")))
def test_every_method_is_on_its_side_of_brute_force(case):
    truth, history = brute_force(case), history_of(play(case))
    exact, quick = find_bracket(history, 60), find_bracket(history, 0)
    assert exact.lower == truth == exact.upper
    assert quick.lower <= truth <= quick.upper
    assert exact.schedule[:, 3].sum() == truth
    if not truth:
        return
    problem, later = problem_of(history), time.monotonic() + 60
    prices = find_prices(problem, 0, later)
    assert min(fluid_bound(problem), prices.bound) * problem.unit >= truth
    for choose in (None, by_knapsack(problem, None, later), by_knapsack(problem, prices, later)):
        assert (
            schedule_check.fault(history, problem.schedule(pack(problem, choose), history)) is None
        )
    answers = list(milp.solve(problem, np.full(len(problem.kind), -1), 10**6, later))
    lower = max(problem.value(plan) for plan, _ in answers if plan is not None)
    assert lower * problem.unit == truth == answers[-1].upper * problem.unit


@given(cases(packets=60))
def test_no_policy_passes_the_upper_bound_at_speed_up_1(case):
    results = [play(case, policy) for policy in fitting_policies(case["lengths"])]
    upper = find_bracket(history_of(results[0]), 10).upper
    assert max(result.delivered_bytes for result in results) <= upper


def test_fillable_rooms():
    rooms = np.array([0, 2, 3, 4, 7, 8, 11, 10**6 + 1])
    assert fillable(rooms, np.array([3, 5])).tolist() == [0, 0, 3, 3, 6, 8, 11, 10**6 + 1]
    assert fillable(rooms, np.array([4, 6])).tolist() == [0, 0, 0, 4, 6, 8, 10, 10**6]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([(0, 2, 0, 2), (8, 12, 1, 4)], None),
        ([(0, 2, 0, 2), (8, 10, 0, 2)], "twice"),
        ([(0, 2, 2, 2)], "never arrived"),
        ([(8, 10, 1, 2)], "wrong length"),
        ([(0, 1, 0, 2)], "wrong time"),
        ([(0, 4, 1, 4)], "before it arrives"),
        ([(8, 10, 0, 2), (9, 13, 1, 4)], "overlap"),
        ([(17, 21, 1, 4)], "after the run"),
        ([(3, 5, 0, 2)], "jammed"),
        ([(6, 8, 0, 2)], "jammed"),
        ([(13, 15, 0, 2)], "jammed"),
    ],
)
def test_the_checker(rows, fault):
    case = {"lengths": [2, 4], "arrivals": [(0, 2), (1, 4)], "jams": [(4, 8), 14], "duration": 20}
    schedule = np.array([(1000 * s, 1000 * e, packet, size, 1) for s, e, packet, size in rows])
    found = schedule_check.fault(history_of(play(case)), schedule)
    assert found is None if fault is None else fault in found


def overloaded(gaps):
    changes = {"link.lengths": [300, 500, 800], "arrivals.load": 1.2, "jams.mean_gap": "800B"}
    scenario = busy(changes | {"run.duration": f"{800 * gaps}B", "policy.name": "fifo"})
    return history_of(jamlink.simulate(scenario, optimum_budget=0))


def test_prices_and_knapsacks_bring_a_large_bracket_within_two_percent():
    problem, later = problem_of(overloaded(8000)), time.monotonic() + 300
    prices = find_prices(problem, 0, later)
    lower = problem.value(pack(problem, by_knapsack(problem, prices, later)))
    assert problem.value(pack(problem)) < lower <= prices.bound < 1.02 * lower


def test_a_model_solved_in_its_own_process_closes_the_bracket():
    history = overloaded(200)
    assert formulation.size(problem_of(history)) > 500
    quick, exact = find_bracket(history, 0), find_bracket(history, 120)
    assert quick.lower < exact.lower == exact.upper < quick.upper


def test_a_solver_that_overruns_leaves_a_valid_bracket(monkeypatch):
    overruns = []

    def overrun(command, timeout, **_):
        overruns.append(timeout)
        raise subprocess.TimeoutExpired(command, timeout)

    monkeypatch.setattr(subprocess, "run", overrun)
    history = overloaded(200)
    bracket = find_bracket(history, 60)
    assert 0 < overruns[0] <= 60
    assert bracket.lower < bracket.upper
    assert schedule_check.fault(history, bracket.schedule) is None
