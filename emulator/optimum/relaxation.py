"""An upper bound with deadlines, from the linear relaxation of the exact model.

Deadlines enter as one more limit: after a gap, the queue holds only packets that a later gap could
still take. That leaves out what deadlines forbid within a gap, which can only raise the bound.
"""

import time
from collections.abc import Iterator

import numpy as np

from emulator.optimum.duality import DualBound, certify
from emulator.optimum.formulation import build, counts_of
from emulator.optimum.problem import Problem
from emulator.optimum.program import Program
from emulator.optimum.windows import Windows

_SECTION_COLUMNS = 3000
_LOOKAHEAD_COLUMNS = 600
_CUTS_SHARE = 0.25
"""The share of the time left that may go to finding cutting planes."""


def relax(problem: Problem, windows: Windows, deadline: float) -> DualBound | None:
    """Bound `problem`, made from `windows.without_deadlines`; None if `deadline` passes first.

    The simplex method takes about quadratic time, so the program is solved a section at a time.
    Each section looks a little beyond its end, so that its duals suit the next one.
    """
    last = np.searchsorted(problem.gap_start, windows.latest[problem.number], "right") - 1
    alive = np.cumsum(counts_of(problem, problem.gap) - counts_of(problem, last), axis=0)
    now = time.monotonic()
    program = build(problem, most_queued=alive, cuts_until=now + _CUTS_SHARE * (deadline - now))
    duals = np.zeros(len(program.limit))
    for first, stop in _sections(program):
        rows = (first <= program.row_gap) & (program.row_gap < stop)
        left = deadline - time.monotonic()
        found = program.section(rows, duals).duals(left) if left > 0 else None
        if found is None:
            return None
        duals[rows] = found
    return certify(problem, program, duals)


def _sections(program: Program) -> Iterator[tuple[int, int]]:
    """Overlapping ranges of gaps, in order."""
    gaps = np.sort(program.column_gap)
    first = 0
    while first <= gaps[-1]:
        end = int(np.searchsorted(gaps, first)) + _SECTION_COLUMNS
        last, last_seen = gaps.take([end, end + _LOOKAHEAD_COLUMNS], mode="clip").tolist()
        yield first, last_seen + 1
        first = last + 1
