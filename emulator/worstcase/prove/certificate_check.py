"""Checks a certificate in integers. It shares only the policy and its states with the prover."""

import math
from collections import deque
from collections.abc import Hashable
from fractions import Fraction

import numpy as np

from emulator import limits
from emulator.policy.machine import CappedCounts, Machine, Step
from emulator.worstcase.prove.certificate import Certificate, StageProof
from emulator.worstcase.prove.states import identity

_Steps = dict[tuple[int, CappedCounts], Step]
"""The policy's answer in each situation, by its state's number and the counts."""
_MISSING = -1


def fault(certificate: Certificate, machine: Machine, speedup: Fraction) -> str | None:
    """Say why the certificate does not prove its ratio for this policy, or None if it does."""
    if certificate.ratio <= 0:
        return None
    if certificate.ratio > 1 or len(certificate.stages) != len(machine.lengths):
        return "it needs a ratio of at most 1, and a stage for each length"
    longest = machine.lengths[-1] // math.gcd(*machine.lengths)
    if longest * max(speedup.as_integer_ratio()) > limits.PROOF_TICKS:
        return "no proof is made for lengths or a speed-up as fine as these"
    steps = _reachable(machine)
    for i, stage in enumerate(certificate.stages):
        if not (certificate.ratio <= stage.ratio and stage.well_formed):
            return f"stage {i + 1} is malformed, or has a lower ratio"
        if stage.heights.shape[1] > longest * speedup.numerator:
            return f"stage {i + 1} has more slack than these lengths and this speed-up allow"
        table = _transitions(stage, steps, machine, i)
        if (table == _MISSING).any():
            return f"in stage {i + 1} the policy idles, or reaches a situation that has no height"
        if not _no_edge_gains(stage, table, machine.lengths, i, speedup):
            return f"an edge of stage {i + 1} gains more than the heights allow"
    return None


def _transitions(stage: StageProof, steps: _Steps, machine: Machine, i: int) -> np.ndarray:
    """A line for each situation in which length `i` is plentiful.

    A line has the length sent, and then rows of the certificate: the situation's own, and those
    after a delivery, a jam, and an arrival of each length. `_MISSING` stands for the length if the
    policy idles, and for a row that the certificate lacks.
    """
    rows = {tuple(key): row for row, key in enumerate(stage.situations.tolist())}
    table = []
    for (state, counts), step in steps.items():
        if counts[i] == machine.caps[i]:
            plentiful = step.length == machine.lengths[i]
            left = counts if plentiful else _add(machine, counts, step.length, -1)
            ends = [(state, counts), (step.then, left), (step.if_jammed, counts)]
            ends += [(state, _add(machine, counts, length, 1)) for length in machine.lengths]
            found = [rows.get((number, *queue), _MISSING) for number, queue in ends]
            table.append([step.length or _MISSING, *found])
    return np.array(table)


def _add(machine: Machine, counts: CappedCounts, length: int | None, change: int) -> CappedCounts:
    triples = zip(machine.lengths, counts, machine.caps, strict=True)
    return tuple(min(n + change, cap) if one == length else n for one, n, cap in triples)


def _reachable(machine: Machine) -> _Steps:
    """Every step, with the states numbered in breadth-first order, as a certificate has them.

    Any numbering would be sound, as each edge is checked. This one is the same for 100,200,800 as
    for 1,2,8, even if the states count bytes.
    """
    numbers: dict[Hashable, int] = {identity(machine.start): 0}
    steps = {}
    todo = deque([(0, machine.start, (0,) * len(machine.lengths))])
    while todo:
        number, state, counts = todo.popleft()
        if (number, counts) not in steps:
            length, then, if_jammed = machine.step(state, counts)
            if length is None and not machine.per_phase:
                if_jammed = then
            ends = [numbers.setdefault(identity(end), len(numbers)) for end in (then, if_jammed)]
            steps[number, counts] = Step(length, *ends)
            todo += [(number, state, _add(machine, counts, one, 1)) for one in machine.lengths]
            todo.append((ends[0], then, _add(machine, counts, length, -1)))
            todo.append((ends[1], if_jammed, counts))
    return steps


def _no_edge_gains(
    stage: StageProof, table: np.ndarray, lengths: tuple[int, ...], i: int, speedup: Fraction
) -> bool:
    """Along every edge, the height must fall by at least p × credit less q × delivered."""
    p, q = stage.ratio.as_integer_ratio()
    # The ticks that one unit of size takes the optimum, and the policy.
    per_unit, per_sent_unit = speedup.as_integer_ratio()
    heights = stage.heights
    width = heights.shape[1]
    unit = math.gcd(*lengths)
    sizes = [length // unit for length in lengths]
    sums = {0}  # the totals that the optimum can send before its slack reaches the width
    for total in range((width + sizes[-1] * max(per_sent_unit, per_unit)) // per_unit + 1):
        if any(total - n in sums for n in sizes[i:] if n * per_unit <= width):
            sums.add(total)
    sound = set(sizes[i:]) <= sums
    for j, size in enumerate(sizes):
        here, delivered, jammed, *arrived = table[table[:, 0] == lengths[j], 1:].T
        # A packet arrives.
        sound &= all((heights[here] >= heights[fuller]).all() for fuller in arrived)
        gain = (p - q) * size if j < i else -q * size
        for slack in range(width):
            height = heights[here, slack]
            time = slack + size * per_sent_unit
            # The attempt is jammed just before its end.
            credit = max(n for n in sums if n * per_unit < time)
            sound &= (height >= heights[jammed, 0] + p * credit).all()
            # The attempt gets through, and the optimum spends some of the slack.
            for spent in sums:
                slack_left = time - spent * per_unit
                if 0 <= slack_left < width:
                    sound &= (height >= heights[delivered, slack_left] + gain + p * spent).all()
    return bool(sound)
