"""Greedy for any lengths: Lemma 4 of Jurdziński, Kowalski and Loryś. Levels count from 0."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from emulator.link.queue import Queue
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_form_of, policy

from .counts import bytes_below
from .recursion import Group, call


def eta(lengths: Sequence[int]) -> Fraction:
    """The least (ρ - 1) / (2ρ - 1) over neighbouring lengths."""
    ratios = (Fraction(long - short, 2 * long - short) for short, long in pairwise(lengths))
    return min(ratios, default=Fraction(1))


@policy(lengths="known", plans_ahead=True, guarantee=lambda lengths, _: Guarantee(eta(lengths)))
def greedy_cover(queue: Queue) -> Choices:
    """Short packets first, in groups that nearly cover the next length."""
    lengths = queue.lengths

    def transmit_group(j: int) -> Group:
        while True:
            if queue.shorter_cover(lengths[j]):
                sent = 0
                while sent <= lengths[j] - lengths[j - 1]:
                    sent += yield transmit_group(j - 1)
                return sent
            if (yield lengths[j]).delivered:
                return lengths[j]

    while True:
        while queue.bytes < lengths[-1]:
            yield IDLE
        yield from call(transmit_group(len(lengths) - 1))


@finite_form_of(greedy_cover, start=())
def _step(stack: tuple[int, ...], waiting: Waiting) -> MachineAnswer:
    """The state is a stack of the bytes sent by each open group, outermost first."""
    levels = [*reversed(waiting), 0]  # longest first, so a group's level is its depth
    if not stack and bytes_below(waiting, levels[0] + 1) < levels[0]:
        return IDLE, ()
    while bytes_below(waiting, levels[len(stack)]) >= levels[len(stack)]:
        stack += (0,)
    length = sent = levels[len(stack)]
    for depth in reversed(range(len(stack))):
        sent += stack[depth]
        if sent <= levels[depth] - levels[depth + 1]:
            return length, (*stack[:depth], sent), stack
    return length, (), stack
