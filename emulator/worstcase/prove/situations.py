"""Every situation in which a policy can have to decide: a state, and the capped counts."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from emulator import limits
from emulator.arrays import Ints
from emulator.errors import InputError
from emulator.policy.machine import CappedCounts, Machine

IDLES = -1


@dataclass(frozen=True)
class Situations:
    """All situations of a policy, with a row for each. A *kind* is an index into the lengths."""

    machine: Machine
    states: list[Hashable]
    state: Ints
    """The policy's state, as an index into `states`."""
    counts: Ints
    kind: Ints
    """The kind that the policy sends, or IDLES."""
    after_arrival: Ints
    """The situation after an arrival, by kind. An arrival at the cap changes nothing."""
    after_delivery: Ints
    after_jam: Ints


def too_large(machine: Machine, what: str) -> InputError:
    lengths = machine.lengths
    coarser = sorted({1, *(round(4 * length / lengths[-1]) * 2 or 1 for length in lengths)})
    return InputError(
        f"the proof is too large: it has {what}. Only the ratios of the lengths matter, so try "
        f"fewer or coarser ones, such as {','.join(map(str, coarser))}; or use `jamlink attack`"
    )


def explore(machine: Machine, on_progress: Callable[[str], None]) -> Situations:
    """Find every situation that arrivals and jams can lead to, by breadth-first search."""
    too_many = f"over {limits.PROOF_SITUATIONS:,} pairs of a state and a queue"
    if math.prod(cap + 1 for cap in machine.caps) > limits.PROOF_SITUATIONS // 4:
        raise too_large(machine, f"over {limits.PROOF_SITUATIONS // 4:,} different queues")
    found: list[tuple[Hashable, CappedCounts]] = []
    numbers: dict[tuple[Hashable, CappedCounts], int] = {}

    def number(state: Hashable, counts: CappedCounts) -> int:
        if (known := numbers.setdefault((state, counts), len(found))) == len(found):
            found.append((state, counts))
        return known

    number(machine.start, (0,) * len(machine.caps))
    rows = []
    for index, (state, counts) in enumerate(found):  # `found` grows during the loop
        if len(found) > limits.PROOF_SITUATIONS:
            raise too_large(machine, too_many)
        if index % 20_000 == 0:
            on_progress(f"exploring the policy: {index:,} situations")
        step = machine.step(state, counts)
        kind = IDLES if step.length is None else machine.lengths.index(step.length)
        arrivals = [
            index if counts[j] == cap else number(state, _changed(counts, j, 1))
            for j, cap in enumerate(machine.caps)
        ]
        delivery = number(step.then, counts if kind == IDLES else _changed(counts, kind, -1))
        woken = kind == IDLES and not machine.per_phase
        jam = delivery if woken else number(step.if_jammed, counts)
        rows.append((kind, delivery, jam, *arrivals))
    states = {state: index for index, state in enumerate(dict.fromkeys(s for s, _ in found))}
    table = np.array(rows)
    return Situations(
        machine,
        list(states),
        np.array([states[state] for state, _ in found]),
        np.array([counts for _, counts in found]),
        kind=table[:, 0],
        after_arrival=table[:, 3:],
        after_delivery=table[:, 1],
        after_jam=table[:, 2],
    )


def _changed(counts: CappedCounts, kind: int, by: int) -> CappedCounts:
    return (*counts[:kind], counts[kind] + by, *counts[kind + 1 :])
