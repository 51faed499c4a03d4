"""Narrows the optimum from both sides, cheapest method first, until they meet or time is up."""

from dataclasses import dataclass

from emulator.errors import RunError
from emulator.optimum import formulation, milp, schedule_check
from emulator.optimum.budget import Budget
from emulator.optimum.deadlines import bracket_with_deadlines
from emulator.optimum.fluid import fluid_bound
from emulator.optimum.packing import by_knapsack, pack
from emulator.optimum.prices import find_prices
from emulator.optimum.problem import Plan, problem_of
from emulator.results.trace import Rows, Trace

_COLUMNS_PER_SECOND = 10_000
"""The largest model to attempt, per second of budget. HiGHS makes no progress on larger ones."""


@dataclass(frozen=True)
class Bracket:
    """The optimum in bytes lies between `lower` and `upper`; `schedule` delivers `lower`."""

    lower: int
    upper: int
    schedule: Rows

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise RunError("a fault in jamlink: a schedule exceeds the optimum's upper bound")


class _Search:
    def __init__(self, trace: Trace) -> None:
        self._trace, self.problem = trace, problem_of(trace)
        self.lower = -1
        self.upper = fluid_bound(self.problem) if len(self.problem.lengths) else 0
        if not self.offer(pack(self.problem)):
            raise RunError("a fault in jamlink: the optimum's first schedule failed its check")

    @property
    def is_open(self) -> bool:
        return self.lower < self.upper

    def offer(self, plan: Plan) -> bool:
        """Keep a plan if it is better and passes the checker."""
        value = self.problem.value(plan)
        if value <= self.lower:
            return False
        schedule = self.problem.schedule(plan, self._trace)
        if schedule_check.fault(self._trace, schedule):
            return False
        self.plan, self.lower, self.schedule = plan, value, schedule
        return True


def find_bracket(trace: Trace, budget_s: float) -> Bracket:
    """Bound the optimum. A budget of 0 runs only the near-linear methods, which need no solver."""
    budget = Budget(budget_s)
    if trace.due is not None and (trace.due < trace.duration).any():
        return Bracket(*bracket_with_deadlines(trace, trace.due, budget))
    return _bracket_without_deadlines(trace, budget)


def _bracket_without_deadlines(trace: Trace, budget: Budget) -> Bracket:
    search = _Search(trace)
    problem = search.problem
    if trace.timebase.speedup <= 1 and search.is_open:
        search.offer(problem.plan_from_deliveries(trace))

    def worthwhile() -> bool:
        return search.is_open and budget.left_s > 0

    prices = find_prices(problem, search.lower, budget.within(0.4)) if worthwhile() else None
    if prices is not None:
        search.upper = min(search.upper, prices.bound)
    if prices is not None and prices.prices.any() and worthwhile():
        search.offer(pack(problem, by_knapsack(problem, prices, budget.within(0.6))))
    if worthwhile():
        search.offer(pack(problem, by_knapsack(problem, None, budget.within(0.6))))
    if worthwhile() and formulation.size(problem) <= _COLUMNS_PER_SECOND * max(budget.seconds, 1):
        for plan, upper in milp.solve(problem, search.plan, search.upper, budget.within(1)):
            if plan is not None:
                search.offer(plan)
            search.upper = min(search.upper, upper)
    return Bracket(search.lower * problem.unit, search.upper * problem.unit, search.schedule)
