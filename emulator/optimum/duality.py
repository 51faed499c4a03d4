"""Turns a solver's dual values into an upper bound that is worked out in integers.

This is weak duality. For any multipliers y >= 0, no solution gains more than `y @ limit`, plus the
most that each column could gain beyond what y charges for it. So the solver need not be trusted:
if its multipliers are wrong, the bound is loose, but it still holds.
"""

from dataclasses import dataclass

import numpy as np

from emulator.arrays import INT64_SAFE, Floats, Ints
from emulator.link.history import Rows
from emulator.optimum.problem import Problem
from emulator.optimum.program import Program

SCALE = 2**20
"""Prices are fixed-point numbers: `SCALE` stands for one unit of `Problem`."""

_FINE = 2**48
"""The fixed-point scale of multipliers. Rounding stays negligible even at a length of 10**9."""


@dataclass(frozen=True)
class DualBound:
    """An upper bound on the whole run, and on what is left of it after each gap.

    With a queue q after gap g, the later gaps deliver at most `prices[g] @ q + later[g]`.
    """

    bound: int
    """The upper bound for the whole run, in units."""
    prices: Ints
    """The most that a queued packet can add, by gap and length, scaled by `SCALE`."""
    later: list[int]
    """The most that later gaps deliver from an empty queue, by gap, scaled by `SCALE`."""


def certify(problem: Problem, program: Program, duals: Floats) -> DualBound:
    """Bound `problem`, whose model is `program`. `duals` may be any numbers, one for each row."""
    rounded = np.rint(np.clip(np.nan_to_num(duals), 0, INT64_SAFE) * _FINE)
    multipliers = np.array([int(value) for value in rounded.tolist()], object)
    charges = multipliers[program.row] * program.entry.astype(object)
    charged = _sums(program.column, charges, len(program.gain))
    excess = np.maximum(program.gain.astype(object) * _FINE - charged, 0)

    gaps = len(problem.capacity)
    kinds = len(problem.lengths)
    by_gap = _sums(program.row_gap, multipliers * program.limit.astype(object), gaps + 1)
    by_gap += _sums(program.column_gap, excess * program.most.astype(object), gaps + 1)
    from_gap = np.cumsum(by_gap[::-1])[::-1]

    # Only queue variables appear in the next gap's rows. A queued packet's price is the sum of
    # the multipliers of the rows that it relaxes there.
    onward = program.row_gap[program.row] > program.column_gap[program.column]
    earned = _sums(program.column[onward] - gaps * kinds, -charges[onward], gaps * kinds)
    # A packet in the queue can add no more than its length, whatever the multipliers say.
    prices = np.minimum(_coarse(earned).reshape(gaps, kinds), problem.lengths * SCALE)
    later = _coarse(from_gap[1:]).tolist()
    return DualBound(from_gap[0] // _FINE, prices.astype(np.int64), later)


def _sums(groups: Ints, values: Rows, count: int) -> Rows:
    """The sum of each group, in Python integers, which cannot overflow."""
    sums = np.zeros(count, object)
    np.add.at(sums, groups, values)
    return sums


def _coarse(values: Rows) -> Rows:
    """Rescale from `_FINE` to `SCALE`, rounding up so that the bound stays valid."""
    return -(-values // (_FINE // SCALE))
