"""An exact search in integers, for runs without deadlines.

It is a dynamic program over the gaps. Its state is the queue after a gap, as a count for each
length; this also says how much has been sent. Two things keep the states few. A `DualBound` caps
what each queue can still lead to, so those that cannot reach a target are dropped, and the target
is lowered step by step from the upper bound. And a queue is dropped if another one dominates it.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from emulator.arrays import INT64_SAFE, Ints
from emulator.optimum.duality import SCALE, DualBound
from emulator.optimum.formulation import counts_of, plan_of
from emulator.optimum.problem import Answer, Plan, Problem, TooHardError

_MOST_LENGTHS = 64
_MOST_UNITS = 2**40
"""Beyond this, sums scaled by `SCALE` could overflow 64 bits."""
_MOST_CELLS = 4_000_000
"""The most elements in any one working array."""
_MOST_STORED_CELLS = 16_000_000
"""The most elements kept, over all gaps, for tracing the best plan back."""
_FAILURES_BEFORE_DOUBLING = 2
"""The target falls one unit at a time at first: the optimum is usually within a few units of the
bound, and a lower target prunes fewer states."""


def narrow(
    problem: Problem, dual: DualBound, lower: int, upper: int, deadline: float
) -> Iterator[Answer]:
    """Yield decreasing upper bounds, then the best plan. Stop early if time or memory runs out."""
    if len(problem.lengths) > _MOST_LENGTHS or problem.sizes.sum() > _MOST_UNITS:
        return
    search = _QueueSearch(problem, dual, deadline)
    step = 1
    for failures in itertools.count(1):
        if lower >= upper:
            return
        target = max(upper + 1 - step, lower + 1)
        try:
            plan = search.best_plan(target)
        except TooHardError:
            return
        if plan is None:
            upper = target - 1
        else:
            lower = upper = problem.value(plan)
        yield Answer(plan, upper)
        if failures > _FAILURES_BEFORE_DOUBLING:
            step *= 2


class _QueueSearch:
    """The dynamic program, which can be run for one target after another."""

    def __init__(self, problem: Problem, dual: DualBound, deadline: float) -> None:
        self._problem = problem
        self._dual = dual
        self._deadline = deadline
        self._arrivals = counts_of(problem, problem.gap)
        self._arrived: list[int] = np.cumsum(self._arrivals @ problem.lengths).tolist()
        self._first_packet = np.searchsorted(problem.gap, np.arange(len(problem.capacity) + 1))
        self._dominance = _Dominance(problem.lengths)

    def best_plan(self, target: int) -> Plan | None:
        """The best plan, if it delivers at least `target`."""
        queues = np.zeros((1, len(self._problem.lengths)), np.int64)
        steps = []
        stored_cells = 0
        for gap, arrivals in enumerate(self._arrivals):
            stock = queues + arrivals
            parents, sent = self._fillings(gap, stock, target)
            if not len(parents):
                return None
            queues = stock[parents] - sent
            kept = self._dominance.survivors(queues)
            queues = queues[kept]
            steps.append((parents[kept].astype(np.int32), sent[kept].astype(np.int32)))
            stored_cells += queues.size
            if stored_cells > _MOST_STORED_CELLS:
                raise TooHardError
        state = int(np.argmin(queues @ self._problem.lengths))
        counts = []
        for parents_of, sent_by in reversed(steps):
            counts.append(sent_by[state])
            state = parents_of[state]
        return plan_of(self._problem, np.array(counts[::-1], np.int64))

    def _fillings(self, gap: int, stock: Ints, target: int) -> tuple[Ints, Ints]:
        """The fillings that may still reach the target, as rows of `stock` and counts sent."""
        lengths = self._problem.lengths
        # Each packet that stays in the queue lowers the dual bound by this much.
        penalty = lengths * SCALE - self._dual.prices[gap]
        slack = (self._arrived[gap] - target) * SCALE + self._dual.later[gap]
        spare = min(slack, INT64_SAFE) - stock @ penalty
        parents = np.arange(len(stock))
        sent = np.zeros_like(stock)
        room = np.full(len(stock), self._problem.capacity[gap])
        # By kind, the most penalty that a unit of room can save if only shorter kinds fill it.
        best_rate = np.maximum.accumulate(np.append(0, -(-penalty // lengths)))
        for kind in reversed(range(len(lengths))):
            # Extend each partial filling by every count of this kind that it has room for.
            options = np.minimum(stock[parents, kind], room // lengths[kind]) + 1
            self._check_limits(int(options.sum()) * len(lengths))
            source = np.repeat(np.arange(len(options)), options)
            count = np.arange(len(source)) - (np.cumsum(options) - options)[source]
            room = room[source] - count * lengths[kind]
            spare = spare[source] + count * penalty[kind]
            viable = spare + room * best_rate[kind] >= 0
            source = source[viable]
            room = room[viable]
            spare = spare[viable]
            parents = parents[source]
            sent = sent[source]
            sent[:, kind] = count[viable]
        fits = self._fit_after_arrival(gap, stock[parents] - sent)
        return parents[fits], sent[fits]

    def _fit_after_arrival(self, gap: int, queues: Ints) -> NDArray[np.bool_]:
        """Whether what is sent from each arrival on fits the room that the gap has left by then."""
        problem = self._problem
        fits = np.ones(len(queues), bool)
        load = np.zeros(len(queues), np.int64)
        newer = [0] * len(problem.lengths)
        for packet in reversed(range(self._first_packet[gap], self._first_packet[gap + 1])):
            kind = problem.kind[packet]
            room = problem.room[packet]
            if room == problem.capacity[gap]:
                break
            self._check_limits(len(queues))
            # The packets that stay in the queue are the newest of their length.
            load += np.where(queues[:, kind] <= newer[kind], problem.lengths[kind], 0)
            newer[kind] += 1
            fits &= load <= room
        return fits

    def _check_limits(self, cells: int) -> None:
        if cells > _MOST_CELLS or time.monotonic() > self._deadline:
            raise TooHardError


class _Dominance:
    """Finds the queues that another queue dominates, so that the search can drop them.

    A queue is no worse if one of its packets is replaced by shorter ones of no greater total.
    The shorter packets fit wherever the replaced one would have been sent. Both queues come from
    the same arrivals, so the one with the smaller total has already delivered the difference.
    """

    def __init__(self, lengths: Ints) -> None:
        one = np.eye(len(lengths), dtype=np.int64)
        # A move replaces a packet by nothing, by one of the next shorter length, by several of the
        # shortest length, or by two that add up to it.
        moves = [*-one, *(one[:-1] - one[1:])]
        for kind, length in enumerate(lengths.tolist()):
            count, rest = divmod(length, int(lengths[0]))
            if count > 1 and not rest:
                moves.append(count * one[0] - one[kind])
            pairs = np.argwhere(lengths[:, None] + lengths == length)
            moves += [one[first] + one[second] - one[kind] for first, second in pairs[:1]]
        self._moves = moves
        self._weights = np.random.default_rng(0).integers(2**63, size=len(lengths))

    def survivors(self, queues: Ints) -> Ints:
        """The rows that are neither repeats nor one replacement away from another row."""
        if len(queues) == 1:
            return np.zeros(1, np.int64)
        # Hashes only find the candidates. Rows are compared in full, so a collision is harmless.
        hashes = queues @ self._weights
        order = np.argsort(hashes)
        order = order[np.append(True, np.diff(queues[order], axis=0).any(1))]
        queues, hashes = queues[order], hashes[order]
        kept = np.ones(len(order), bool)
        for move in self._moves:
            wanted = hashes + move @ self._weights
            found = np.searchsorted(hashes, wanted) % len(order)
            rows = np.flatnonzero(hashes[found] == wanted)
            kept[rows[(queues[found[rows]] == queues[rows] + move).all(1)]] = False
        survivors: Ints = order[kept]
        return survivors
