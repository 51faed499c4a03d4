"""Finds the cycle of a graph with the least ratio of delivered bytes to credit.

This is Dinkelbach's method. For a trial ratio p/q, an edge *gains* p × credit less q × delivered.
Bellman-Ford then gives each node a *height*, the most that a path from it gains. If the heights
settle, no cycle gains, which proves the ratio. Otherwise the best edges come to form a cycle that
does, and its own, lower ratio is tried next.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from emulator.arrays import Ints
from emulator.worstcase.prove.graph import Graph

_CYCLES_COMPARED = 16
_FIRST_LOOK_ROUND = 4
"""Looking for a cycle costs several rounds, so from this round on it is done ever more rarely."""


class Move(NamedTuple):
    """A decision of the policy, after the arrivals that led to this row, and how it ended."""

    row: int
    jammed: bool
    delivered: int
    credit: int
    optimum_sends: int
    """The part of the credit that the optimum sends in this very gap."""
    next_node: int


Cycles = list[tuple[Graph, list[Move]]]


@dataclass(frozen=True)
class Solution:
    """The least ratio of a graph's cycles, with the evidence for it."""

    ratio: Fraction
    heights: Ints
    """The height of each node, by row and slack. The heights prove the ratio, unless it is 0."""
    cycles: list[list[Move]]
    """Some cycles that have this ratio; none if the ratio is the ceiling that was tried first."""


def least_ratio(graph: Graph, ceiling: Fraction, on_progress: Callable[[], None]) -> Solution:
    """Find the least ratio of any cycle, or `ceiling` if none is below it."""
    ratio = ceiling
    worst: list[list[Move]] = []
    while True:
        heights, cycles = _BellmanFord(graph, ratio).run(on_progress)
        if not cycles:
            return Solution(ratio, heights, worst)
        ratio = min(map(_ratio_of, cycles))
        worst = sorted((cycle for cycle in cycles if _ratio_of(cycle) == ratio), key=len)


def _ratio_of(cycle: list[Move]) -> Fraction:
    return Fraction(sum(move.delivered for move in cycle), sum(move.credit for move in cycle))


class _BellmanFord:
    """Finds the heights that prove one trial ratio, or else cycles with a lower ratio.

    An *edge* is numbered by the node where the policy decides, and the adversary's option. The
    options are the ways to spend slack after a delivery, and last the jam.
    """

    def __init__(self, graph: Graph, ratio: Fraction) -> None:
        self._graph = graph
        self._p = ratio.numerator
        self._q = ratio.denominator
        self._jam_option = len(graph.spent)
        self._options = self._jam_option + 1
        self._heights = np.tile(self._p * graph.fits_in_slack, (len(graph.kind), 1))
        self._best_edge = np.full(self._heights.shape, -1)
        self._edge_bits = (self._heights.size * self._options).bit_length()
        nodes = np.arange(self._heights.size).reshape(self._heights.shape)
        self._first_edge = nodes * self._options
        self._rows_by_kind = [np.flatnonzero(graph.kind == j) for j in range(len(graph.sizes))]

    def run(self, on_progress: Callable[[], None]) -> tuple[Ints, list[list[Move]]]:
        """Return the heights, and the cycles that gain. The heights hold only if there are none."""
        look_at = _FIRST_LOOK_ROUND
        for rounds in itertools.count(1):
            on_progress()
            if not self._relax():
                break
            if rounds == look_at:
                if cycles := self._cycles():
                    return self._heights, cycles
                look_at += look_at // 2
        return self._heights, []

    def _relax(self) -> bool:
        """Raise the heights by one round of Bellman-Ford, and return whether any rose.

        An edge's number is kept in the low bits of its value, so one maximum finds both.
        """
        graph = self._graph
        heights = self._heights
        p = self._p
        bits = self._edge_bits
        best = np.empty_like(heights)
        for kind, rows in enumerate(self._rows_by_kind):
            value = heights[graph.after_jam[rows], :1] + p * graph.jam_credit[kind]
            offers = value << bits | self._jam_option
            onward = heights[graph.after_delivery[rows]]
            base = p * graph.own_credit[kind] - self._q * graph.sizes[kind]
            for option, spent in enumerate(graph.spent[:, kind]):
                value = onward.take(graph.slack_after[option, kind], axis=1) + (base + p * spent)
                np.maximum(offers, value << bits | option, out=offers)
            best[rows] = offers
        best += self._first_edge
        for rows in graph.fullest_first:  # any number of arrivals may come before the decision
            offers = best[rows]
            for fuller in graph.after_arrival[rows].T:
                np.maximum(offers, best[fuller], out=offers)
            best[rows] = offers
        risen = (best >> bits) > heights
        heights[risen] = best[risen] >> bits
        self._best_edge[risen] = best[risen] & ((1 << bits) - 1)
        return bool(risen.any())

    def _targets(self, edges: Ints) -> Ints:
        """The node that each edge leads to."""
        graph = self._graph
        node, option = np.divmod(edges, self._options)
        row, slack = np.divmod(node, graph.width)
        left = graph.slack_after[option % self._jam_option, graph.kind[row], slack]
        onward = graph.after_delivery[row] * graph.width + left
        jammed = graph.after_jam[row] * graph.width
        return np.asarray(np.where(option == self._jam_option, jammed, onward))

    def _cycles(self) -> list[list[Move]]:
        """Find cycles among the best edges. Each gains, since its edges all raised a height."""
        edges = self._best_edge.ravel()
        nowhere = len(edges)  # an extra node, to which it and the nodes with no best edge lead
        far = np.append(np.where(edges < 0, nowhere, self._targets(edges)), nowhere)
        for _ in range(len(edges).bit_length()):  # double the steps until each ends on a cycle
            far = far[far]
        cycles: list[list[Move]] = []
        seen = {nowhere}
        for node in np.unique(far).tolist():
            if node not in seen and len(cycles) < _CYCLES_COMPARED:
                cycle = [self._move(node)]
                while cycle[-1].next_node != node:
                    cycle.append(self._move(cycle[-1].next_node))
                seen.update(move.next_node for move in cycle)
                cycles.append(cycle)
        return cycles

    def _move(self, node: int) -> Move:
        graph = self._graph
        edge = self._best_edge.ravel()[node]
        deciding, option = divmod(int(edge), self._options)
        row, slack = divmod(deciding, graph.width)
        kind = graph.kind[row]
        target = int(self._targets(edge))
        if option == self._jam_option:
            credit = int(graph.jam_credit[kind, slack])
            return Move(row, True, 0, credit, credit, target)
        spent = int(graph.spent[option, kind, slack])
        credit = spent + int(graph.own_credit[kind])
        return Move(row, False, graph.sizes[kind], credit, spent, target)
