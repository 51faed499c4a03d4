"""The obvious policies, to compare the others with. None has a worst-case guarantee."""

from emulator.link.queue import Queue
from emulator.policy.policy import IDLE, Choices


def shortest_first(queue: Queue) -> Choices:
    """Always the shortest waiting packet."""
    while True:
        yield queue.waiting[0] if queue.waiting else IDLE


def longest_first(queue: Queue) -> Choices:
    """Always the longest waiting packet."""
    while True:
        yield queue.waiting[-1] if queue.waiting else IDLE


def fifo(queue: Queue) -> Choices:
    """Always the oldest waiting packet."""
    while True:
        yield queue.oldest().length if queue.waiting else IDLE


def earliest_deadline(queue: Queue) -> Choices:
    """Always the packet whose deadline is nearest; the oldest on a tie."""
    while True:
        yield queue.most_urgent() if queue.waiting else IDLE


def highest_priority(queue: Queue) -> Choices:
    """Always the packet with the highest priority; the oldest on a tie."""
    while True:
        yield queue.most_important() if queue.waiting else IDLE
