"""The exact model of a run without deadlines.

`sent[g, i]` packets of length i go in gap g, and `queue[g, i]` wait after it. A packet that
arrives partway through a gap has two more variables. `now` is the share of it that is sent in that
same gap. `load` is the total sent of it and of the gap's later arrivals, which must fit the room
left when it arrives. `now` need not be an integer: once the counts in `sent` are whole, it is
always best to send the earliest packets, in full.

Counting per gap matters: with cumulative counts HiGHS takes several times as long.
"""

import math
import time
from typing import Any

import numpy as np

from emulator.arrays import Ints
from emulator.optimum.cuts import facets
from emulator.optimum.problem import Plan, Problem, fillable
from emulator.optimum.program import Program

_ROOMS_WITH_CUTS = 200


def size(problem: Problem) -> int:
    """The number of columns in the problem's model."""
    within = problem.room < problem.capacity[problem.gap]
    return 2 * (len(problem.capacity) * len(problem.lengths) + int(within.sum()))


def counts_of(problem: Problem, gaps: Ints) -> Ints:
    """Count the packets by gap and length, given the gap of each. For a plan, this is `sent`."""
    counts = np.zeros((len(problem.capacity), len(problem.lengths)), np.int64)
    np.add.at(counts, (gaps[gaps >= 0], problem.kind[gaps >= 0]), 1)
    return counts


def plan_of(problem: Problem, sent: Ints) -> Plan:
    """The plan that sends these counts, by gap and length."""
    gaps, kinds = np.divmod(np.repeat(np.arange(sent.size), sent.ravel()), len(problem.lengths))
    return problem.plan_from_sequence(kinds, gaps)


class _Rows:
    """Constraints of the form: a sum of terms is at most a limit."""

    def __init__(self) -> None:
        self.limits: list[Any] = []
        self.gaps: list[Any] = []
        self.terms: list[tuple[Any, Any, Any]] = []
        """Rows, columns and coefficients, to be broadcast against each other."""

    def add(self, limits: Ints, gaps: Ints) -> Ints:
        """Add a row for each limit, and return the rows' numbers in the shape of `limits`."""
        first = sum(map(len, self.limits))
        self.limits.append(limits.ravel())
        self.gaps.append(gaps.ravel())
        return np.reshape(np.arange(first, first + limits.size, dtype=np.int64), limits.shape)

    def program(self, gain: Ints, most: Ints, column_gap: Ints) -> Program:
        spread = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in self.terms]
        rows, columns, entries = (np.concatenate(parts) for parts in zip(*spread, strict=True))
        order = np.flatnonzero(entries)
        order = order[np.argsort(columns[order], kind="stable")]
        limit = np.concatenate(self.limits)
        row_gap = np.concatenate(self.gaps)
        matrix = rows[order], columns[order], entries[order]
        return Program(gain, most, column_gap, limit, row_gap, *matrix)


def build(
    problem: Problem, most_queued: Ints | None = None, cuts_until: float = math.inf
) -> Program:
    """Build the model. Columns begin with `sent`, then `queue`, which `most_queued` limits.

    Cuts only tighten the relaxation, so none are sought after the monotonic time `cuts_until`.
    """
    lengths = problem.lengths
    capacity = fillable(problem.capacity, lengths)
    within = problem.room < problem.capacity[problem.gap]
    gap = problem.gap[within]
    kind = problem.kind[within]
    arrived = counts_of(problem, problem.gap)
    sent = np.arange(arrived.size).reshape(arrived.shape)
    queue = sent.size + sent
    cell_gap = sent // len(lengths)
    now = 2 * sent.size + np.arange(len(gap))
    load = now + len(gap)

    rows = _Rows()
    # Conservation: what is sent or stays queued was queued before or has just arrived.
    kept = rows.add(arrived, cell_gap)
    rows.terms += [(kept, queue, 1), (kept, sent, 1), (kept[1:], queue[:-1], -1)]
    # A gap sends only packets that were there at its start, plus the `now` shares.
    available = rows.add(counts_of(problem, np.where(within, -1, problem.gap)), cell_gap)
    rows.terms += [
        (available, sent, 1),
        (available[1:], queue[:-1], -1),
        (available[gap, kind], now, -1),
    ]
    # Each `load` covers its own packet's share and the next `load` in the same gap.
    chain = rows.add(np.zeros_like(gap), gap)
    followed = np.flatnonzero(gap[:-1] == gap[1:])
    rows.terms += [(chain, now, lengths[kind]), (chain, load, -1)]
    rows.terms += [(chain[followed], load[followed + 1], 1)]
    # What a gap sends fits its capacity.
    fits = rows.add(capacity, cell_gap[:, 0])
    rows.terms += [(fits[:, None], sent, lengths)]
    _add_cuts(rows, sent, lengths, capacity, cuts_until)

    gain = np.zeros(size(problem), np.int64)
    gain[sent] = lengths
    if most_queued is None:
        most_queued = np.cumsum(arrived, axis=0)
    most_sent = capacity[:, None] // lengths
    most_load = fillable(problem.room[within], lengths)
    most = np.concatenate([most_sent.ravel(), most_queued.ravel(), np.ones_like(gap), most_load])
    return rows.program(gain, most, np.concatenate([cell_gap.ravel(), cell_gap.ravel(), gap, gap]))


def _add_cuts(rows: _Rows, sent: Ints, lengths: Ints, capacity: Ints, until: float) -> None:
    """Add cutting planes for the most common capacities only, since each is costly to find."""
    rooms, repeats = np.unique(capacity, return_counts=True)
    for room in rooms[np.argsort(-repeats, kind="stable")][:_ROOMS_WITH_CUTS].tolist():
        if time.monotonic() > until:
            return
        alike = np.flatnonzero(capacity == room)
        for weights, limit in facets(lengths.tolist(), room):
            cuts = rows.add(np.full(len(alike), limit), alike)
            rows.terms += [(cuts[:, None], sent[alike], weights)]
