"""Checks a certificate in integers. It shares no code with the prover, only the policy."""

import math
from collections.abc import Hashable
from fractions import Fraction

import numpy as np

from emulator.policy.machine import CappedCounts, Machine, Step
from emulator.worstcase.prove.certificate import Certificate, StageProof

_LARGEST = 2**40
"""A limit on heights, and on the square of a ratio's terms, so that no sum here overflows."""


def fault(certificate: Certificate, machine: Machine, speedup: Fraction) -> str | None:
    """Say why the certificate does not prove its ratio for this policy, or None if it does."""
    if certificate.ratio <= 0:
        return None
    if certificate.ratio > 1 or len(certificate.stages) != len(machine.lengths):
        return "it needs a ratio of at most 1, and a stage for each length"
    steps, names = _reachable(machine), {name: i for i, name in enumerate(certificate.states)}
    number = {state: names.get(repr(state)) for state in {state for state, _ in steps}}
    for i, stage in enumerate(certificate.stages):
        if not (certificate.ratio <= stage.ratio and _is_well_formed(stage)):
            return f"stage {i + 1} is malformed, or has a lower ratio"
        rows = {tuple(key): row for row, key in enumerate(stage.situations.tolist())}
        # By situation: the length sent, its own row, and the rows after delivery, jam and arrivals.
        table = []
        for (state, counts), step in steps.items():
            if counts[i] == machine.caps[i]:
                plentiful = step.length == machine.lengths[i]
                left = counts if plentiful else _add(machine, counts, step.length, -1)
                ends = [(state, counts), (step.then, left), (step.if_jammed, counts)]
                ends += [(state, _add(machine, counts, length, 1)) for length in machine.lengths]
                found = [rows.get((number.get(s), *c), -1) for s, c in ends]
                table.append([step.length or -1, *found])
        if np.min(table) < 0:
            return f"in stage {i + 1} the policy idles, or reaches a situation that has no height"
        if not _no_edge_gains(stage, np.array(table), machine.lengths, i, speedup):
            return f"an edge of stage {i + 1} gains more than the heights allow"
    return None


def _is_well_formed(stage: StageProof) -> bool:
    arrays = stage.situations, stage.heights
    return (
        all(array.dtype == np.int64 and array.ndim == 2 and array.size for array in arrays)
        and len(stage.situations) == len(stage.heights)
        and -_LARGEST < stage.heights.min() <= stage.heights.max() < _LARGEST
        and max(stage.ratio.as_integer_ratio()) ** 2 < _LARGEST
    )


def _add(machine: Machine, counts: CappedCounts, length: int | None, change: int) -> CappedCounts:
    triples = zip(machine.lengths, counts, machine.caps, strict=True)
    return tuple(min(n + change, cap) if one == length else n for one, n, cap in triples)


def _reachable(machine: Machine) -> dict[tuple[Hashable, CappedCounts], Step]:
    steps, todo = {}, [(machine.start, (0,) * len(machine.lengths))]
    while todo:
        if (key := todo.pop()) not in steps:
            state, counts = key
            step = steps[key] = machine.step(state, counts)
            todo.append((step.then, _add(machine, counts, step.length, -1)))
            if step.length is not None or machine.per_phase:
                todo.append((step.if_jammed, counts))
            todo += [(state, _add(machine, counts, length, 1)) for length in machine.lengths]
    return steps


def _no_edge_gains(
    stage: StageProof, table: np.ndarray, lengths: tuple[int, ...], i: int, speedup: Fraction
) -> bool:
    """Along every edge, the height must fall by at least p × credit less q × delivered."""
    (p, q), (theirs, ours) = stage.ratio.as_integer_ratio(), speedup.as_integer_ratio()
    heights, width, unit = stage.heights, stage.heights.shape[1], math.gcd(*lengths)
    sizes = [length // unit for length in lengths]
    sums = {0}  # the totals that the optimum can send before its slack reaches the width
    for total in range((width + sizes[-1] * max(ours, theirs)) // theirs + 1):
        if any(total - n in sums for n in sizes[i:] if n * theirs <= width):
            sums.add(total)
    sound = set(sizes[i:]) <= sums
    for j, size in enumerate(sizes):
        here, delivered, jammed, *arrived = table[table[:, 0] == lengths[j], 1:].T
        sound &= all((heights[here] >= heights[fuller]).all() for fuller in arrived)
        gain = (p - q) * size if j < i else -q * size
        for slack in range(width):
            height, time = heights[here, slack], slack + size * ours
            credit = max(n for n in sums if n * theirs < time)
            sound &= (height >= heights[jammed, 0] + p * credit).all()
            for n in (n for n in sums if 0 <= time - n * theirs < width):
                sound &= (height >= heights[delivered, time - n * theirs] + gain + p * n).all()
    return bool(sound)
