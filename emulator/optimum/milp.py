"""Solves the exact model within a deadline.

HiGHS can overrun its time limit by minutes, so all but tiny models are solved by
`python -m emulator.optimum.milp`, which can be killed.
"""

import contextlib
import faulthandler
import io
import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np

from emulator.optimum.model import build, counts_of, plan_of, size
from emulator.optimum.problem import Plan, Problem

_TINY = 500
_MARGIN_S = 0.25


class Answer(NamedTuple):
    plan: Plan | None
    upper: int


def solve(problem: Problem, start: Plan, upper: int, deadline: float) -> Iterator[Answer]:
    """What improves on `start` and `upper` by the monotonic deadline."""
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
    """First the relaxation's bound, which is quick and close; then the search."""
    highs, status = highspy.Highs(), highspy.HighsModelStatus
    highs.setOptionValue("output_flag", False)
    highs.passModel(build(problem))

    def run(**options: float | bool) -> None:
        left = deadline - time.monotonic()
        options["time_limit"] = max(0.9 * left - _MARGIN_S, left / 2, 0.01)
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()

    run(solve_relaxation=True)
    if highs.getModelStatus() != status.kOptimal:
        return
    upper = min(upper, _whole(highs.getInfo().objective_function_value))
    yield Answer(None, upper)
    if problem.value(start) >= upper:
        return
    sent = counts_of(problem, start).ravel()
    highs.clearSolver()
    highs.setSolution(len(sent), np.arange(len(sent), dtype=np.int32), sent.astype(float))
    run(solve_relaxation=False, mip_rel_gap=0.0, mip_abs_gap=0.9, objective_target=0.5 - upper)
    info, plan = highs.getInfo(), None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        plan = plan_of(
            problem, np.rint(highs.getSolution().col_value[: len(sent)]).astype(np.int64)
        )
    stopped_well = highs.getModelStatus() in (status.kOptimal, status.kTimeLimit)
    if stopped_well and math.isfinite(info.mip_dual_bound):
        upper = min(upper, _whole(info.mip_dual_bound))
    yield Answer(plan, upper)


def _whole(objective: float) -> int:
    """A bound, raised past the solver's tolerance and then rounded down to a whole unit."""
    return math.floor(-objective * (1 + 1e-9) + 0.05)


if __name__ == "__main__":
    task = pickle.load(sys.stdin.buffer)
    with open(os.devnull, "w") as nowhere:
        # In case the parent is killed before it can kill us.
        patience = max(task[-1] - time.monotonic(), 0) + 1
        faulthandler.dump_traceback_later(patience, file=nowhere, exit=True)
        for answer in _solve(*task):
            pickle.dump(tuple(answer), sys.stdout.buffer)
            sys.stdout.flush()
