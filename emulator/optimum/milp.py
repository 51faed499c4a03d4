"""The exact model, for HiGHS.

`sent[g, i]` counts the packets of length i sent up to and including gap g. A packet that arrives
within a gap has a share `now`, sent in that very gap, and a `load`: its share and all later ones
of the gap, which must fit its room. Shares may be fractions, since for whole counts the earliest
packets are the best ones anyway.

HiGHS can overrun its time limit by minutes, so all but tiny models are solved by
`python -m emulator.optimum.milp`, which can be killed.
"""

import faulthandler
import math
import os
import pickle
import subprocess
import sys
import time
from typing import Any, NamedTuple

import highspy
import numpy as np

from emulator.optimum.problem import Ints, Plan, Problem, fillable

_TINY = 300
_MARGIN_S = 0.25


class Answer(NamedTuple):
    plan: Plan | None
    upper: int | None


def size(problem: Problem) -> int:
    """The number of columns."""
    within = problem.room < problem.capacity[problem.gap]
    return len(problem.capacity) * len(problem.lengths) + 2 * int(within.sum())


def solve(problem: Problem, start: Plan, upper: int, deadline: float) -> Answer:
    """Improve on `start` and `upper` until the monotonic deadline."""
    if size(problem) <= _TINY:
        return _solve(problem, start, upper, deadline)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((problem, start, upper, deadline)),
            capture_output=True,
            timeout=deadline - time.monotonic(),
            check=True,
        )
    except subprocess.SubprocessError:
        return Answer(None, None)  # the bracket stays as wide as it was
    return Answer(*pickle.loads(child.stdout))


def _model(problem: Problem) -> highspy.HighsLp:
    lengths, gaps, kinds = problem.lengths, len(problem.capacity), len(problem.lengths)
    capacity = fillable(problem.capacity, lengths)
    within = problem.room < problem.capacity[problem.gap]
    gap, kind = problem.gap[within], problem.kind[within]
    arrived = _cumulative(problem, problem.gap)
    at_start = arrived.copy()
    np.subtract.at(at_start, (gap, kind), 1)

    sent = np.arange(gaps * kinds).reshape(gaps, kinds)
    now = sent.size + np.arange(len(gap))
    load = now + len(gap)
    grows, available, fits = sent, sent.size + sent, 2 * sent.size + np.arange(gaps)[:, None]
    chain = 2 * sent.size + gaps + np.arange(len(gap))
    followed = np.flatnonzero(gap[:-1] == gap[1:])
    terms: list[tuple[Any, Any, Any]] = [
        (grows[1:], sent[1:], -1),
        (grows[1:], sent[:-1], 1),
        (available, sent, 1),
        (available[gap, kind], now, -1),
        (fits, sent, lengths),
        (fits[1:], sent[:-1], -lengths),
        (chain, now, lengths[kind]),
        (chain, load, -1),
        (chain[followed], load[followed + 1], 1),
    ]
    spread = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
    rows, columns, entries = (np.concatenate(parts) for parts in zip(*spread, strict=True))
    order = np.argsort(columns, kind="stable")

    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = sent.size + 2 * len(gap), 2 * sent.size + gaps + len(gap)
    cost = np.zeros(lp.num_col_)
    cost[sent[-1]] = -lengths
    lp.col_cost_, lp.col_lower_ = cost, np.zeros(lp.num_col_)
    rooms = fillable(problem.room[within], lengths)
    lp.col_upper_ = np.concatenate([arrived.ravel(), np.ones(len(gap)), rooms])
    lp.row_lower_ = np.full(lp.num_row_, -highspy.kHighsInf)
    tops = [np.zeros(sent.size), at_start.ravel(), capacity, np.zeros(len(gap))]
    lp.row_upper_ = np.concatenate(tops)
    lp.a_matrix_.start_ = np.searchsorted(columns[order], np.arange(lp.num_col_ + 1))
    lp.a_matrix_.index_, lp.a_matrix_.value_ = rows[order], entries[order].astype(float)
    whole, real = highspy.HighsVarType.kInteger, highspy.HighsVarType.kContinuous
    lp.integrality_ = [whole] * sent.size + [real] * (2 * len(gap))
    return lp


def _cumulative(problem: Problem, gaps: Ints) -> Ints:
    """By gap and length, how many packets have that gap or an earlier one."""
    counts = np.zeros((len(problem.capacity), len(problem.lengths)), np.int64)
    np.add.at(counts, (gaps[gaps >= 0], problem.kind[gaps >= 0]), 1)
    return np.cumsum(counts, axis=0)


def _solve(problem: Problem, start: Plan, upper: int, deadline: float) -> Answer:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(_model(problem))
    sent = _cumulative(problem, start).ravel()
    highs.setSolution(len(sent), np.arange(len(sent), dtype=np.int32), sent.astype(float))
    left = deadline - time.monotonic()
    options = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 0.9,
        "objective_target": 0.5 - upper,
        "time_limit": max(0.9 * left - _MARGIN_S, left / 2, 0.01),
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.run()
    info, status, plan, bound = highs.getInfo(), highspy.HighsModelStatus, None, None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        values = np.rint(highs.getSolution().col_value[: len(sent)]).astype(np.int64)
        counts = np.diff(values.reshape(len(problem.capacity), -1), axis=0, prepend=0).ravel()
        gaps, kinds = np.divmod(np.repeat(np.arange(len(counts)), counts), len(problem.lengths))
        plan = problem.plan_from_sequence(kinds, gaps)
    stopped_well = highs.getModelStatus() in (status.kOptimal, status.kTimeLimit)
    if stopped_well and math.isfinite(info.mip_dual_bound):
        # Rounded up past the solver's tolerance before it is rounded down to a whole unit.
        bound = math.floor(-info.mip_dual_bound * (1 + 1e-9) + 0.05)
    return Answer(plan, bound)


if __name__ == "__main__":
    task = pickle.load(sys.stdin.buffer)
    with open(os.devnull, "w") as nowhere:
        # In case the parent is killed before it can kill us.
        patience = max(task[-1] - time.monotonic(), 0) + 1
        faulthandler.dump_traceback_later(patience, file=nowhere, exit=True)
        pickle.dump(tuple(_solve(*task)), sys.stdout.buffer)
