"""Every situation in which a policy can have to decide: a state, and the capped counts."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from emulator import limits
from emulator.arrays import Ints
from emulator.errors import InputError
from emulator.link.units import counted
from emulator.policy.machine import CappedCounts, Machine, Step
from emulator.worstcase.prove.states import identity, name_of

IDLES = -1

_MOST_OF_EITHER = limits.PROOF_SITUATIONS // 4
"""The limit on the number of different queues, and on that of states."""
_LONGEST_REPR = 1000
_MANY_STATES = 1000
"""A proof that is too large is blamed on the states if they outnumber both this and the queues."""
_SITUATIONS_PER_REPORT = 20_000


class NumberedStates:
    """Numbers a policy's states from 0, in the order in which they are met."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._numbers: dict[Hashable, int] = {}
        self.values: list[Hashable] = []
        self._number(machine.start)

    def step(self, state: int, counts: CappedCounts) -> Step:
        """Ask the policy, and give its answer with numbers in place of states."""
        value = self.values[state]
        length, then, if_jammed = self._machine.step(value, counts)
        if self._numbers.get(identity(value)) != state:
            raise not_a_function(f"it changes its state in place, to {name_of(value)}")
        if length is None and not self._machine.per_phase:
            if_jammed = then  # a jam just ends an idle spell
        return Step(length, self._number(then), self._number(if_jammed))

    def _number(self, state: Hashable) -> int:
        number = self._numbers.setdefault(identity(state), len(self.values))
        if number == len(self.values):
            self.values.append(state)
            if number == _MOST_OF_EITHER or len(repr(state)) > _LONGEST_REPR:
                raise self.endless()
        return number

    def endless(self) -> InputError:
        """The error for a policy whose states cannot all be listed."""
        first, last = ", ".join(map(name_of, self.values[:3])), name_of(self.values[-1])
        return InputError(
            f"the policy's states do not end, or are too many or too large to list: after {first} "
            f"it came to {last}, and had {len(self.values):,} by then. Cap whatever it counts, or "
            "use `jamlink attack`"
        )


@dataclass(frozen=True)
class Situations:
    """All situations of a policy, with a row for each. A *kind* is an index into the lengths."""

    machine: Machine
    states: NumberedStates
    steps: dict[tuple[int, CappedCounts], Step]
    """The policy's answer by its state's number and the counts, in the order of the rows."""
    state: Ints
    counts: Ints
    kind: Ints
    """The kind that the policy sends, or IDLES."""
    after_arrival: Ints
    """The situation after an arrival, by kind. An arrival at the cap changes nothing."""
    after_delivery: Ints
    after_jam: Ints

    def describe(self, row: int) -> str:
        """A phrase such as "in state 0, with 4 or more of length 1 waiting"."""
        triples = zip(self.machine.lengths, self.counts[row], self.machine.caps, strict=True)
        queue = [
            f"{count}{' or more' if count == cap else ''} of length {length}"
            for length, count, cap in triples
            if count
        ]
        state = name_of(self.states.values[self.state[row]])
        return f"in state {state}, with {' and '.join(queue) or 'nothing'} waiting"


def not_a_function(evidence: str) -> InputError:
    return InputError(
        f"there is no proof, since the policy's step is not a function of its arguments: "
        f"{evidence}. `jamlink attack` takes any policy"
    )


def too_large(machine: Machine, what: str) -> InputError:
    lengths = machine.lengths
    remedy = "Try fewer lengths, lower caps or a simpler speed-up"
    # Suggest lengths in about the same ratios, from among 1, 2, 4, 6 and 8.
    coarser = sorted({1, *(round(4 * length / lengths[-1]) * 2 or 1 for length in lengths)})
    if coarser[-1] < lengths[-1] // math.gcd(*lengths):
        remedy = "Only the ratios of the lengths matter, so try fewer or coarser ones, such as "
        remedy += ",".join(map(str, coarser))
    return InputError(f"the proof is too large: it has {what}. {remedy}; or use `jamlink attack`")


def explore(machine: Machine, on_progress: Callable[[str], None]) -> Situations:
    """Find every situation that arrivals and jams can lead to, by breadth-first search."""
    queues = math.prod(cap + 1 for cap in machine.caps)
    empty = (0,) * len(machine.caps)
    if queues > _MOST_OF_EITHER:
        raise too_large(machine, f"over {_MOST_OF_EITHER:,} different queues")
    for counts in (empty, machine.caps):
        _exhaust_states(machine, counts)
    states = NumberedStates(machine)
    steps = {}
    rows = []
    found: list[tuple[int, CappedCounts]] = []
    numbers: dict[tuple[int, CappedCounts], int] = {}

    def number(state: int, counts: CappedCounts) -> int:
        key = state, counts
        row = numbers.setdefault(key, len(found))
        if row == len(found):
            found.append(key)
        return row

    number(0, empty)
    for index, (state, counts) in enumerate(found):  # `found` grows during the loop
        if len(found) > limits.PROOF_SITUATIONS:
            if len(states.values) > max(queues, _MANY_STATES):
                raise states.endless()
            raise too_large(machine, f"over {limits.PROOF_SITUATIONS:,} situations")
        if index % _SITUATIONS_PER_REPORT == 0:
            on_progress(f"exploring the policy: {counted(index, 'situation')}")
        step = states.step(state, counts)
        steps[state, counts] = step
        length, then, if_jammed = step
        kind = IDLES if length is None else machine.lengths.index(length)
        arrivals = [
            index if counts[j] == cap else number(state, _changed(counts, j, 1))
            for j, cap in enumerate(machine.caps)
        ]
        delivery = number(then, counts if kind == IDLES else _changed(counts, kind, -1))
        rows.append((kind, delivery, number(if_jammed, counts), *arrivals))
    table = np.array(rows)
    return Situations(
        machine,
        states,
        steps,
        np.array([state for state, _ in found]),
        np.array([counts for _, counts in found]),
        kind=table[:, 0],
        after_arrival=table[:, 3:],
        after_delivery=table[:, 1],
        after_jam=table[:, 2],
    )


def _exhaust_states(machine: Machine, counts: CappedCounts) -> None:
    """Visit the states of a queue that stays empty or full, where a counter soon hits the limit."""
    states = NumberedStates(machine)
    for state, _ in enumerate(states.values):  # `values` grows during the loop
        states.step(state, counts)


def _changed(counts: CappedCounts, kind: int, by: int) -> CappedCounts:
    return (*counts[:kind], counts[kind] + by, *counts[kind + 1 :])
