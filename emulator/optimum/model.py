"""The exact model, for HiGHS.

`sent[g, i]` packets of length i go in gap g, and `queue[g, i]` wait after it. A packet that
arrives within a gap has a share `now`, sent in that very gap, and a `load`: its share and all
later ones of the gap, which must fit its room. Shares may be fractions, since for whole counts
the earliest packets are the best ones anyway.

Counting per gap matters: with cumulative counts HiGHS takes several times as long.
"""

from typing import Any

import highspy
import numpy as np

from emulator.optimum.cuts import facets
from emulator.optimum.problem import Ints, Plan, Problem, fillable

_ROOMS_WITH_CUTS = 200


def size(problem: Problem) -> int:
    """The number of columns."""
    within = problem.room < problem.capacity[problem.gap]
    return 2 * (len(problem.capacity) * len(problem.lengths) + int(within.sum()))


def counts_of(problem: Problem, gaps: Ints) -> Ints:
    """By gap and length, how many packets have that gap. For a plan, these are `sent`."""
    counts = np.zeros((len(problem.capacity), len(problem.lengths)), np.int64)
    np.add.at(counts, (gaps[gaps >= 0], problem.kind[gaps >= 0]), 1)
    return counts


def plan_of(problem: Problem, sent: Ints) -> Plan:
    gaps, kinds = np.divmod(np.repeat(np.arange(sent.size), sent.ravel()), len(problem.lengths))
    return problem.plan_from_sequence(kinds, gaps)


class _Rows:
    """Constraints of the form: a sum of terms is at most a limit."""

    def __init__(self) -> None:
        self.limits: list[Any] = []
        self.terms: list[tuple[Any, Any, Any]] = []
        """Rows, columns and coefficients, to be broadcast against each other."""

    def add(self, limits: Any) -> Ints:
        first = sum(map(len, self.limits))
        self.limits.append(limits.ravel())
        return np.reshape(np.arange(first, first + limits.size, dtype=np.int64), limits.shape)

    def write(self, lp: highspy.HighsLp) -> None:
        spread = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in self.terms]
        rows, columns, entries = (np.concatenate(parts) for parts in zip(*spread, strict=True))
        order = np.flatnonzero(entries)
        order = order[np.argsort(columns[order], kind="stable")]
        lp.num_row_ = sum(map(len, self.limits))
        lp.row_lower_ = np.full(lp.num_row_, -highspy.kHighsInf)
        lp.row_upper_ = np.concatenate(self.limits).astype(float)
        lp.a_matrix_.start_ = np.searchsorted(columns[order], np.arange(lp.num_col_ + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = rows[order], entries[order].astype(float)


def build(problem: Problem) -> highspy.HighsLp:
    """`sent` comes first among the columns."""
    lengths = problem.lengths
    capacity = fillable(problem.capacity, lengths)
    within = problem.room < problem.capacity[problem.gap]
    gap, kind = problem.gap[within], problem.kind[within]
    arrived = counts_of(problem, problem.gap)
    sent = np.arange(arrived.size).reshape(arrived.shape)
    queue = sent.size + sent
    now = 2 * sent.size + np.arange(len(gap))
    load = now + len(gap)

    rows = _Rows()
    kept = rows.add(arrived)
    rows.terms += [(kept, queue, 1), (kept, sent, 1), (kept[1:], queue[:-1], -1)]
    there = rows.add(counts_of(problem, np.where(within, -1, problem.gap)))
    rows.terms += [(there, sent, 1), (there[1:], queue[:-1], -1), (there[gap, kind], now, -1)]
    chain, followed = rows.add(np.zeros(len(gap))), np.flatnonzero(gap[:-1] == gap[1:])
    rows.terms += [(chain, now, lengths[kind]), (chain, load, -1)]
    rows.terms += [(chain[followed], load[followed + 1], 1)]
    rows.terms += [(rows.add(capacity)[:, None], sent, lengths)]
    rooms, repeats = np.unique(capacity, return_counts=True)
    for room in rooms[np.argsort(-repeats, kind="stable")][:_ROOMS_WITH_CUTS].tolist():
        alike = sent[capacity == room]
        for weights, limit in facets(lengths.tolist(), room):
            rows.terms += [(rows.add(np.full(len(alike), limit))[:, None], alike, weights)]

    lp = highspy.HighsLp()
    lp.num_col_ = size(problem)
    others = np.zeros(lp.num_col_ - sent.size)
    lp.col_cost_ = np.concatenate([-np.tile(lengths, len(capacity)), others])
    lp.col_lower_ = np.zeros(lp.num_col_)
    most_sent, any_queue = capacity[:, None] // lengths, np.full(sent.size, highspy.kHighsInf)
    most_load = fillable(problem.room[within], lengths)
    lp.col_upper_ = np.concatenate([most_sent.ravel(), any_queue, np.ones(len(gap)), most_load])
    whole, real = highspy.HighsVarType.kInteger, highspy.HighsVarType.kContinuous
    lp.integrality_ = [whole] * sent.size + [real] * len(others)
    rows.write(lp)
    return lp
