"""The obvious policies, to compare the others with. None has a worst-case guarantee."""

from emulator.model.policy import IDLE, Choices
from emulator.model.queue import Queue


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
