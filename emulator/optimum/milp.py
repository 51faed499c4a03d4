"""Solves the exact model within a deadline.

Every result of HiGHS is verified: dual values become a `DualBound`, and plans go to the checker.
The bound of its own branch and bound is never used. It comes from floating-point tolerances, and
can lie below a real schedule by more than any fixed margin would cover.

HiGHS can overrun its time limit by minutes, so all but tiny models are solved by
`python -m emulator.optimum.milp`, which can be killed.
"""

import contextlib
import faulthandler
import io
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator

import highspy
import numpy as np

from emulator.optimum.duality import certify
from emulator.optimum.exhaustive import narrow
from emulator.optimum.formulation import build, counts_of, plan_of, size
from emulator.optimum.problem import Answer, Plan, Problem
from emulator.optimum.program import SHORTEST_SOLVE_S, Program

_TINY = 500
"""A model with at most this many columns is solved without starting a subprocess."""
_MARGIN_S = 0.25
_SOLVER_SHARE = 0.9
"""HiGHS gets this share of the time left, less `_MARGIN_S`, but never less than half of it."""
_WATCHDOG_GRACE_S = 1


def solve(problem: Problem, start: Plan, upper: int, deadline: float) -> Iterator[Answer]:
    """Yield improvements on the plan `start` and the bound `upper` until the monotonic deadline."""
    if size(problem) <= _TINY:
        yield from _solve(problem, start, upper, deadline)
        return
    try:
        written = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((problem, start, upper, deadline)),
            capture_output=True,
            timeout=deadline - time.monotonic(),
        ).stdout
    except subprocess.TimeoutExpired as overrun:
        written = overrun.stdout or b""
    answers = io.BytesIO(written)
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield Answer(*pickle.load(answers))


def _solve(problem: Problem, start: Plan, upper: int, deadline: float) -> Iterator[Answer]:
    """Yield the relaxation's bound, then our exact search's, and last a plan from HiGHS."""
    program = build(problem)
    lower = problem.value(start)
    duals = program.duals(_time_limit(deadline))
    if duals is None:
        return
    dual = certify(problem, program, duals)
    upper = min(upper, dual.bound)
    yield Answer(None, upper)
    halfway = (time.monotonic() + deadline) / 2
    for plan, bound in narrow(problem, dual, lower, upper, halfway):
        if plan is not None:
            lower = problem.value(plan)
        upper = bound
        yield Answer(plan, upper)
    if lower < upper:
        yield Answer(_propose(problem, program, start, upper, deadline), upper)


def _propose(
    problem: Problem, program: Program, start: Plan, upper: int, deadline: float
) -> Plan | None:
    """The best plan that the branch and bound of HiGHS finds."""
    sent = counts_of(problem, start).ravel()
    highs = program.solver(whole_columns=len(sent))
    highs.setSolution(len(sent), np.arange(len(sent), dtype=np.int32), sent.astype(float))
    highs.setOptionValue("mip_rel_gap", 0.0)
    # A plan's value is a whole number, so stop once less than one unit could still be gained.
    highs.setOptionValue("mip_abs_gap", 0.9)
    highs.setOptionValue("objective_target", 0.5 - upper)
    highs.setOptionValue("time_limit", _time_limit(deadline))
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return plan_of(problem, np.rint(highs.getSolution().col_value[: len(sent)]).astype(np.int64))


def _time_limit(deadline: float) -> float:
    """The time limit for HiGHS in seconds, with a margin for passing its answer to the parent."""
    left = deadline - time.monotonic()
    return max(_SOLVER_SHARE * left - _MARGIN_S, left / 2, SHORTEST_SOLVE_S)


def _main() -> None:
    """Read a pickled task from stdin, and write each answer to stdout as soon as it is found."""
    problem, start, upper, deadline = pickle.load(sys.stdin.buffer)
    with open(os.devnull, "w") as nowhere:
        # A watchdog, in case the parent dies first. It fires even while HiGHS is running.
        timeout_s = max(deadline - time.monotonic(), 0) + _WATCHDOG_GRACE_S
        faulthandler.dump_traceback_later(timeout_s, file=nowhere, exit=True)
        for answer in _solve(problem, start, upper, deadline):
            pickle.dump(tuple(answer), sys.stdout.buffer)
            sys.stdout.flush()


if __name__ == "__main__":
    _main()
