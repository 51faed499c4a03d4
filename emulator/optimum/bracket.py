"""Narrows the optimum from both sides, cheapest method first, until they meet or time is up."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from emulator.errors import RunError
from emulator.link.history import (
    END,
    FATE,
    LENGTH,
    NO_PARENT,
    PACKET,
    START,
    History,
    Rows,
    as_rows,
    no_rows,
)
from emulator.optimum import formulation, milp, schedule_check
from emulator.optimum.beam import Beam
from emulator.optimum.constant_link import ConstantLink
from emulator.optimum.duality import SCALE
from emulator.optimum.forest import Forest, forest_of, in_order
from emulator.optimum.one_pass import in_dependency_order, longest_that_fits
from emulator.optimum.ordered_beam import OrderedBeam
from emulator.optimum.packing import by_knapsack, pack
from emulator.optimum.prices import Prices, find_prices
from emulator.optimum.problem import Plan, Problem, problem_of
from emulator.optimum.quick_bounds import fluid_bound, preemptive_bound
from emulator.optimum.relaxation import relax
from emulator.optimum.windows import Windows, windows_of

_EXACT_COLUMNS_PER_SECOND = 10_000
_RELAXED_COLUMNS_PER_SECOND = 20_000
"""The largest models to attempt, per second of budget. HiGHS would not finish larger ones."""
_PACKETS_PER_SECOND = 500_000
"""About the rate at which a beam search is set up, and at which its result is checked."""
_BEAM_WIDTHS = (16, 128, 1024, 8192)
_DEFAULT_WORTH = 0.5
"""What a waiting packet is taken to be worth, as a share of its length, if no price is known."""
_SHARE_WITHOUT_ORDER = 0.5
"""Of the budget for a run with dependencies, what goes to the same run without them."""

# The share of the time left that each method may take.
_PRICES_SHARE = 0.4
_PRICES_SHARE_WITH_DEADLINES = 0.1
_KNAPSACK_SHARE = 0.6
_RELAXATION_SHARE = 0.7
_BEAM_SHARE = 0.98


@dataclass(frozen=True)
class Bracket:
    """A lower and an upper bound on the optimum in bytes, and a schedule that delivers `lower`."""

    lower: int
    upper: int
    schedule: Rows

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise RunError("a fault in jamlink: a schedule exceeds the optimum's upper bound")


def find_bracket(history: History, budget_s: float) -> Bracket:
    """Bound the optimum. A budget of 0 runs only the near-linear methods, which need no solver."""
    if "rate" in history.timeline.settings:
        constant = ConstantLink(history)
        found = find_bracket(constant.history, budget_s)
        return Bracket(found.lower, found.upper, constant.in_link_time(found.schedule))
    budget = _Budget(budget_s)
    if history.after is not None and (history.after != NO_PARENT).any():
        due = history.due
        if due is None:
            due = as_rows([history.duration] * len(history.after))[:, 0]
        forest = forest_of(windows_of(history, due), history.after)
        if not forest.weight:
            return _nothing_deliverable()
        search = _Search(history, problem_of(forest.without_order(history)), budget)
        search.with_dependencies(forest, due)
    elif history.due is None or (history.due >= history.duration).all():
        search = _Search(history, problem_of(history), budget)
        search.without_deadlines()
    else:
        windows = windows_of(history, history.due)
        if not len(windows.number):
            return _nothing_deliverable()
        # Dropping the deadlines can only raise the optimum, so upper bounds without them hold.
        search = _Search(history, problem_of(windows.without_deadlines(history)), budget)
        search.with_deadlines(windows, history.due)
    return Bracket(search.lower, search.upper, search.schedule)


def _nothing_deliverable() -> Bracket:
    return Bracket(0, 0, no_rows(FATE + 1))


class _Budget:
    """The wall time that a search for the optimum may take."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    @property
    def left_s(self) -> float:
        return self._end - time.monotonic()

    def within(self, share: float) -> float:
        """The monotonic deadline for a method that may take this share of the time left."""
        return time.monotonic() + share * self.left_s


class _Search:
    """Runs the methods, and keeps the best checked schedule and the least upper bound in bytes."""

    def __init__(self, history: History, problem: Problem, budget: _Budget) -> None:
        self._history = history
        self._problem = problem
        self._budget = budget
        self.lower = -1  # so that the first schedule is kept even if it is empty
        self.upper = fluid_bound(problem) * problem.unit if len(problem.lengths) else 0

    def without_deadlines(self) -> None:
        problem = self._problem
        budget = self._budget
        self._offer_plan(pack(problem))
        if self._history.timebase.speedup <= 1 and self.lower < self.upper:
            self._offer_plan(problem.plan_from_deliveries(self._history))
        prices = self._bound_by_prices(_PRICES_SHARE)
        if prices is not None and prices.prices.any() and self._worthwhile():
            self._pack_by_knapsack(prices)
        if self._worthwhile():
            self._pack_by_knapsack(None)
        if self._worthwhile(_EXACT_COLUMNS_PER_SECOND * max(budget.seconds, 1)):
            answers = milp.solve(problem, self._plan, self.upper // problem.unit, budget.within(1))
            for plan, upper in answers:
                if plan is not None:
                    self._offer_plan(plan)
                self._tighten(upper * problem.unit)

    def with_deadlines(self, windows: Windows, due: Rows) -> None:
        problem = self._problem
        budget = self._budget
        worth = _DEFAULT_WORTH * windows.length
        self._tighten(preemptive_bound(windows))
        self._offer(windows.schedule(longest_that_fits(windows)))
        if self._history.timebase.speedup <= 1:
            self._offer(_policy_schedule(self._history, due))
        self._bound_by_prices(_PRICES_SHARE_WITH_DEADLINES)
        if self._worthwhile(_RELAXED_COLUMNS_PER_SECOND * budget.left_s):
            dual = relax(problem, windows, budget.within(_RELAXATION_SHARE))
            if dual is not None:
                self._tighten(dual.bound * problem.unit)
                worth_by_kind = dual.prices.mean(0) / SCALE * problem.unit
                worth[problem.number] = worth_by_kind[problem.kind]
        self._search_beams(windows, partial(Beam, windows, worth.tolist()))

    def with_dependencies(self, forest: Forest, due: Rows) -> None:
        history = self._history
        windows = forest.windows
        heaviest_first = [-weight for weight in forest.weight]
        for rank in (forest.critical, heaviest_first, None):
            if self.lower < self.upper:
                self._offer(windows.schedule(in_dependency_order(forest, rank)))
        if history.timebase.speedup <= 1:
            self._offer(_policy_schedule(history, due))
        if self.lower < self.upper:  # Dropping the order can only raise the optimum.
            share_s = max(_SHARE_WITHOUT_ORDER * self._budget.left_s, 0)
            unordered = find_bracket(forest.without_order(history), share_s)
            self._tighten(unordered.upper)
            self._offer_in_order(forest.renumbered(unordered.schedule))
        self._search_beams(windows, partial(OrderedBeam, forest))

    def _pack_by_knapsack(self, prices: Prices | None) -> None:
        choose = by_knapsack(self._problem, prices, self._budget.within(_KNAPSACK_SHARE))
        self._offer_plan(pack(self._problem, choose))

    def _search_beams(self, windows: Windows, new_beam: Callable[[int, float], Beam]) -> None:
        """Run ever wider beam searches, while there is time for another."""
        budget = self._budget
        overhead_s = len(windows.number) / _PACKETS_PER_SECOND
        needed_s = 2 * overhead_s
        for width in _BEAM_WIDTHS:
            if not self._worthwhile() or budget.left_s < needed_s:
                return
            began = time.monotonic()
            deadline = budget.within(_BEAM_SHARE) - overhead_s
            starts, upper = new_beam(width, deadline).run()
            if upper is None:
                self._offer_in_order(_spliced(windows.schedule(starts), self.schedule))
                return
            self._offer(windows.schedule(starts))
            self._tighten(upper)
            needed_s = time.monotonic() - began + overhead_s

    def _worthwhile(self, most_columns: float | None = None) -> bool:
        """Whether the bracket is open, time is left, and the linear model is small enough."""
        if self.lower >= self.upper or self._budget.left_s <= 0:
            return False
        return most_columns is None or formulation.size(self._problem) <= most_columns

    def _offer(self, schedule: Rows) -> bool:
        """Keep a schedule if it is better and passes the checker, and say whether it was kept."""
        value = int(schedule[:, LENGTH].sum())
        if value > self.lower and not schedule_check.fault(self._history, schedule):
            self.lower = value
            self.schedule = schedule
            return True
        if self.lower < 0:
            raise RunError("a fault in jamlink: the optimum's first schedule failed its check")
        return False

    def _offer_in_order(self, schedule: Rows) -> None:
        after = self._history.after
        self._offer(schedule if after is None else in_order(schedule, after))

    def _offer_plan(self, plan: Plan) -> None:
        better = self._problem.value(plan) * self._problem.unit > self.lower
        if better and self._offer(self._problem.schedule(plan, self._history)):
            self._plan = plan

    def _tighten(self, upper: int) -> None:
        self.upper = min(self.upper, upper - upper % self._problem.unit)

    def _bound_by_prices(self, share_of_budget: float) -> Prices | None:
        if not self._worthwhile():
            return None
        unit = self._problem.unit
        deadline = self._budget.within(share_of_budget)
        if prices := find_prices(self._problem, self.lower // unit, deadline):
            self._tighten(prices.bound * unit)
        return prices


def _policy_schedule(history: History, due: Rows) -> Rows:
    """The policy's timely deliveries, retimed to speed-up 1. Its speed-up must be at most 1."""
    rows = history.deliveries
    if len(rows):
        rows[:, END] = rows[:, START] + rows[:, LENGTH] * history.timebase.per_byte
    in_time: Rows = rows[rows[:, END] <= due[rows[:, PACKET].astype(np.int64)]]
    return in_time


def _spliced(head: Rows, whole: Rows) -> Rows:
    """`head`, followed by the attempts of `whole` that it leaves possible."""
    tail = whole[whole[:, START] >= head[:, END].max(initial=0)]
    repeated = np.isin(tail[:, PACKET].astype(np.int64), head[:, PACKET].astype(np.int64))
    return np.concatenate([head, tail[~repeated]])
