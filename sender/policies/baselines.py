"""The obvious policies, to compare the others with. None has a worst-case guarantee."""

from emulator.link.queue import Queue
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, finite_form_of, policy

from .counts import longest_present, present


@policy()
def shortest_first(queue: Queue) -> Choices:
    """Always the shortest waiting packet."""
    while True:
        yield queue.waiting[0] if queue.waiting else IDLE


@policy()
def longest_first(queue: Queue) -> Choices:
    """Always the longest waiting packet."""
    while True:
        yield queue.waiting[-1] if queue.waiting else IDLE


@policy()
def fifo(queue: Queue) -> Choices:
    """Always the oldest waiting packet."""
    while True:
        yield queue.oldest().length if queue.waiting else IDLE


@policy()
def earliest_deadline(queue: Queue) -> Choices:
    """Always the packet whose deadline is nearest; the oldest on a tie."""
    while True:
        yield queue.most_urgent() if queue.waiting else IDLE


@policy()
def highest_priority(queue: Queue) -> Choices:
    """Always the packet with the highest priority; the oldest on a tie."""
    while True:
        yield queue.most_important() if queue.waiting else IDLE


@policy()
def most_awaited(queue: Queue) -> Choices:
    """Always the packet on which the most bytes wait; the oldest on a tie."""
    while True:
        yield queue.most_awaited() if queue.waiting else IDLE


def _one_each(lengths: tuple[int, ...]) -> list[int]:
    return [1] * len(lengths)


@finite_form_of(shortest_first, caps=_one_each)
def _shortest_step(_: None, waiting: Waiting) -> MachineAnswer:
    return min(present(waiting), default=IDLE), None


@finite_form_of(longest_first, caps=_one_each)
def _longest_step(_: None, waiting: Waiting) -> MachineAnswer:
    return longest_present(waiting), None
