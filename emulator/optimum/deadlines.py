"""Narrows the optimum of a run whose packets have deadlines, cheapest method first."""

import time

import numpy as np

from emulator.errors import RunError
from emulator.optimum import formulation, schedule_check
from emulator.optimum.beam import Beam
from emulator.optimum.budget import Budget
from emulator.optimum.duality import SCALE
from emulator.optimum.fluid import fluid_bound
from emulator.optimum.one_pass import longest_that_fits
from emulator.optimum.preemptive import preemptive_bound
from emulator.optimum.prices import find_prices
from emulator.optimum.problem import Ints, problem_of
from emulator.optimum.relaxation import relax
from emulator.optimum.windows import Windows, windows_of
from emulator.results.trace import END, LENGTH, PACKET, START, Rows, Trace

_COLUMNS_PER_SECOND = 20_000
"""A larger relaxation would not be solved within its share of the budget."""
_PACKETS_PER_SECOND = 500_000
"""About the rate at which a beam search is set up, and at which its result is checked."""
_BEAM_WIDTHS = (16, 128, 1024, 8192)
_DEFAULT_WORTH = 0.5
"""What a waiting packet is taken to be worth, as a share of its length, if no price is known."""


def bracket_with_deadlines(trace: Trace, due: Rows, budget: Budget) -> tuple[int, int, Rows]:
    """The lower and upper bounds in bytes, and the schedule that delivers the lower."""
    windows = windows_of(trace, due)
    if not len(windows.number):
        return 0, 0, np.zeros((0, 5), np.int64)
    search = _Search(trace, windows, budget)
    if trace.timebase.speedup <= 1:
        search.offer(_policy_schedule(trace, due))
    if search.worthwhile():
        search.bound_by_prices()
    if search.worthwhile():
        search.bound_by_relaxation()
    search.run_beam_searches()
    return search.lower, search.upper, search.schedule


class _Search:
    def __init__(self, trace: Trace, windows: Windows, budget: Budget) -> None:
        self._trace, self._windows, self._budget = trace, windows, budget
        # Dropping the deadlines can only raise the optimum, so upper bounds without them hold.
        self._relaxed = problem_of(windows.without_deadlines(trace))
        self._worth = _DEFAULT_WORTH * windows.length
        self.lower, self.upper = -1, fluid_bound(self._relaxed) * self._relaxed.unit
        self._tighten_upper(preemptive_bound(windows))
        if not self.offer(windows.schedule(longest_that_fits(windows))):
            raise RunError("a fault in jamlink: the optimum's first schedule failed its check")

    def worthwhile(self) -> bool:
        return self.lower < self.upper and self._budget.left_s > 0

    def offer(self, schedule: Rows) -> bool:
        """Keep a schedule if it is better and passes the checker."""
        value = int(schedule[:, LENGTH].sum())
        if value <= self.lower or schedule_check.fault(self._trace, schedule):
            return False
        self.lower, self.schedule = value, schedule
        return True

    def bound_by_prices(self) -> None:
        unit = self._relaxed.unit
        if prices := find_prices(self._relaxed, self.lower // unit, self._budget.within(0.1)):
            self._tighten_upper(prices.bound * unit)

    def bound_by_relaxation(self) -> None:
        if formulation.size(self._relaxed) > _COLUMNS_PER_SECOND * self._budget.left_s:
            return
        if certificate := relax(self._relaxed, self._windows, self._budget.within(0.7)):
            self._tighten_upper(certificate.bound * self._relaxed.unit)
            self._set_worth_from(certificate.prices)

    def run_beam_searches(self) -> None:
        """Beam searches, ever wider, while there is time for another."""
        overhead_s = len(self._windows.number) / _PACKETS_PER_SECOND
        needed_s = 2 * overhead_s
        for width in _BEAM_WIDTHS:
            if not self.worthwhile() or self._budget.left_s < needed_s:
                return
            began, deadline = time.monotonic(), self._budget.within(0.98) - overhead_s
            starts, upper = Beam(self._windows, self._worth.tolist(), width, deadline).run()
            schedule = self._windows.schedule(starts)
            if upper is None:
                self.offer(_spliced(schedule, self.schedule))
                return
            self.offer(schedule)
            self._tighten_upper(upper)
            needed_s = time.monotonic() - began + overhead_s

    def _tighten_upper(self, upper: int) -> None:
        self.upper = min(self.upper, upper - upper % self._relaxed.unit)

    def _set_worth_from(self, prices: Ints) -> None:
        relaxed = self._relaxed
        self._worth[relaxed.number] = (prices.mean(0) / SCALE * relaxed.unit)[relaxed.kind]


def _policy_schedule(trace: Trace, due: Rows) -> Rows:
    """The policy's timely deliveries, retimed to speed-up 1. Its speed-up must be at most 1."""
    rows = trace.deliveries
    if len(rows):
        rows[:, END] = rows[:, START] + rows[:, LENGTH] * trace.timebase.per_byte
    in_time: Rows = rows[rows[:, END] <= due[rows[:, PACKET].astype(np.int64)]]
    return in_time


def _spliced(head: Rows, whole: Rows) -> Rows:
    """`head`, followed by the attempts of `whole` that it leaves possible."""
    tail = whole[whole[:, START] >= head[:, END].max(initial=0)]
    repeated = np.isin(tail[:, PACKET].astype(np.int64), head[:, PACKET].astype(np.int64))
    return np.concatenate([head, tail[~repeated]])
