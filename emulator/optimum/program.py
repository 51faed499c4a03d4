"""A linear program in whole numbers, whose rows and columns each belong to a gap."""

from dataclasses import dataclass
from typing import Self

import highspy
import numpy as np
from numpy.typing import NDArray

from emulator.arrays import Floats, Ints

SHORTEST_SOLVE_S = 0.01
"""The least time limit that HiGHS is given, even when the deadline has passed."""


@dataclass(frozen=True)
class Program:
    """A linear program: maximise `gain @ x`, where `A @ x <= limit` and `0 <= x <= most`."""

    gain: Ints | Floats
    most: Ints
    column_gap: Ints
    limit: Ints
    row_gap: Ints
    row: Ints
    """With `column` and `entry`, the non-zeros of A, in order of column."""
    column: Ints
    entry: Ints

    def section(self, rows: NDArray[np.bool_], duals: Floats) -> Self:
        """The program with only these rows and their columns. Other rows are charged at `duals`."""
        inside = rows[self.row]
        columns, column = np.unique(self.column[inside], return_inverse=True)
        charges = np.where(inside, 0, duals[self.row] * self.entry)
        gain = self.gain - np.bincount(self.column, charges, len(self.gain))
        return type(self)(
            gain[columns],
            self.most[columns],
            self.column_gap[columns],
            self.limit[rows],
            self.row_gap[rows],
            (np.cumsum(rows) - 1)[self.row[inside]],
            column,
            self.entry[inside],
        )

    def solver(self, whole_columns: int = 0) -> highspy.Highs:
        """HiGHS, set to minimise the negated gain, with the first `whole_columns` as integers."""
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(self.gain), len(self.limit)
        lp.col_cost_ = -self.gain.astype(float)
        lp.col_lower_ = np.zeros(lp.num_col_)
        lp.col_upper_ = self.most.astype(float)
        lp.row_lower_ = np.full(lp.num_row_, -highspy.kHighsInf)
        lp.row_upper_ = self.limit.astype(float)
        lp.a_matrix_.start_ = np.searchsorted(self.column, np.arange(lp.num_col_ + 1))
        lp.a_matrix_.index_ = self.row
        lp.a_matrix_.value_ = self.entry.astype(float)
        if whole_columns:
            whole, real = highspy.HighsVarType.kInteger, highspy.HighsVarType.kContinuous
            lp.integrality_ = [whole] * whole_columns + [real] * (lp.num_col_ - whole_columns)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(lp)
        return highs

    def duals(self, seconds: float) -> Floats | None:
        """The solver's multiplier for each row; None if it did not finish in time."""
        highs = self.solver()
        highs.setOptionValue("time_limit", max(seconds, SHORTEST_SOLVE_S))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return -np.array(highs.getSolution().row_dual, float)
