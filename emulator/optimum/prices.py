"""An upper bound by Lagrangian relaxation, with a price (a multiplier) on each length.

The rule that a packet must arrive before it is sent is replaced by prices. Each arrival earns its
price. Each gap is then an independent knapsack with unlimited supply, in which a packet is worth
its length minus its price. If no price is negative or rises over time, no schedule can beat the
total. Any such prices thus give a valid bound, which is computed in integers. Column generation
over blocks of consecutive gaps serves only to find prices that make it tight.
"""

import time
from dataclasses import dataclass

import highspy
import numpy as np

from emulator.arrays import Floats, Ints
from emulator.optimum.duality import SCALE
from emulator.optimum.knapsack import Knapsacks
from emulator.optimum.problem import Problem
from emulator.optimum.program import SHORTEST_SOLVE_S

_MOST_LENGTHS = 64
_MOST_BLOCKS = 256
_TABLE_CELLS = 4_000_000
_WIDEST_TABLE = 16_384
_TABLE_PACKETS = 8
"""The knapsack tables cover gaps of up to this many of the longest packets."""
_ROUNDS = 60
_PRIMAL_SIMPLEX = 4
"""The value of the HiGHS option `simplex_strategy` that selects the primal method."""


@dataclass(frozen=True)
class Prices:
    """A set of prices, and the upper bound in units that they give."""

    bound: int
    block: Ints
    """For each gap, the index of its block."""
    prices: Ints
    """The price of a packet, by block and length, scaled by `SCALE`."""


class _Blocks:
    """The gaps, divided into blocks of consecutive ones that share their prices."""

    def __init__(self, problem: Problem) -> None:
        self.lengths = problem.lengths
        capacity = problem.capacity
        longest = int(self.lengths[-1])
        self._limit = min(int(capacity.max()), _TABLE_PACKETS * longest, _WIDEST_TABLE)
        steps = sum((self._limit // length).bit_length() for length in self.lengths.tolist())
        affordable = max(_TABLE_CELLS // max(steps * self._limit, 1), 1)
        self.count = min(affordable, _MOST_BLOCKS, len(capacity))
        self.block = np.arange(len(capacity)) * self.count // len(capacity)
        self.arrivals = np.zeros((self.count, len(self.lengths)), np.int64)
        np.add.at(self.arrivals, (self.block[problem.gap], problem.kind), 1)
        wide = capacity > self._limit
        self._wide = np.zeros(self.count, np.int64)
        np.add.at(self._wide, self.block[wide], capacity[wide])
        # Gaps of one block and capacity are the same knapsack, so each is solved only once.
        cells = (self.block * (self._limit + 1) + capacity)[~wide]
        cells, self._repeats = np.unique(cells, return_counts=True)
        self._sets, self._capacities = np.divmod(cells, self._limit + 1)

    def evaluate(self, prices: Ints) -> tuple[int, Floats]:
        """The bound at these prices, and how many of each length each block takes."""
        values = self.lengths * SCALE - prices
        lengths = self.lengths.tolist()
        sacks = Knapsacks(lengths, [self._limit] * len(lengths), values, self._limit)
        taken = sacks.totals(self._sets, self._capacities, self._repeats).astype(float)
        total = int((self.arrivals.astype(object) * prices.astype(object)).sum())
        total += int(sacks.best[self._sets, self._capacities] @ self._repeats)
        for block in np.flatnonzero(self._wide):
            # A gap too wide for the table is bounded by filling it at the best value per unit.
            room = int(self._wide[block])
            worth = values[block].tolist()
            gain, kind = max((-(-room * worth[i] // lengths[i]), i) for i in range(len(lengths)))
            total += gain
            taken[block, kind] += room / lengths[kind]
        return total // SCALE, taken


def _master(blocks: _Blocks) -> highspy.Highs:
    """The master problem of the column generation, before any fillings are added.

    One row for each block and length conserves packets. One more for each block limits the weights
    of its fillings to a sum of 1.
    """
    lp = highspy.Highs()
    kinds = len(blocks.lengths)
    arrivals = blocks.arrivals.ravel()
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)  # new columns leave the basis feasible
    for arrived in [*arrivals.tolist(), *[1] * blocks.count]:
        lp.addRow(-highspy.kHighsInf, arrived, 0, np.empty(0, np.int32), np.empty(0))
    for row in range(len(arrivals)):
        if row + kinds < len(arrivals):
            _add_column(lp, 0, [row, row + kinds], [1, -1])  # packets wait for the next block
        _add_column(lp, blocks.lengths[row % kinds], [row], [-1])  # a place stays empty
    return lp


def _add_column(lp: highspy.Highs, cost: float, rows: list[int], entries: list[float]) -> None:
    lp.addCol(
        cost, 0, highspy.kHighsInf, len(rows), np.array(rows, np.int32), np.array(entries, float)
    )


def find_prices(problem: Problem, lower: int, deadline: float) -> Prices | None:
    """The best prices found by the monotonic `deadline`; None if there are too many lengths."""
    if len(problem.lengths) > _MOST_LENGTHS:
        return None
    blocks = _Blocks(problem)
    kinds = len(problem.lengths)
    lp = _master(blocks)
    prices = np.zeros_like(blocks.arrivals)
    best: Prices | None = None
    known: set[tuple[int, bytes]] = set()
    for _ in range(_ROUNDS):
        bound, taken = blocks.evaluate(prices)
        if best is None or bound < best.bound:
            best = Prices(bound, blocks.block, prices)
        fresh = [b for b in range(blocks.count) if (b, taken[b].tobytes()) not in known]
        if not fresh or best.bound <= lower or time.monotonic() >= deadline:
            break
        for block in fresh:
            known.add((block, taken[block].tobytes()))
            rows = [*range(block * kinds, (block + 1) * kinds), blocks.count * kinds + block]
            _add_column(lp, -(taken[block] @ blocks.lengths), rows, [*taken[block], 1])
        left_s = max(deadline - time.monotonic(), SHORTEST_SOLVE_S)
        lp.setOptionValue("time_limit", lp.getRunTime() + left_s)
        lp.run()
        if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        duals = -np.array(lp.getSolution().row_dual[: blocks.count * kinds]).reshape(-1, kinds)
        prices = np.rint(np.clip(duals, 0, blocks.lengths) * SCALE).astype(np.int64)
        prices = np.minimum.accumulate(prices)
    return best
