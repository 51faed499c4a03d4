"""What the policies' finite-state forms ask about the counts of waiting packets."""

from emulator.policy.machine import Waiting
from emulator.policy.policy import IDLE


def present(waiting: Waiting) -> list[int]:
    return [length for length, count in waiting.items() if count]


def longest_present(waiting: Waiting) -> int | None:
    return max(present(waiting), default=IDLE)


def bytes_below(waiting: Waiting, limit: int) -> int:
    return sum(length * count for length, count in waiting.items() if length < limit)


def totalling(waiting: Waiting, size: int) -> list[int]:
    """The lengths whose waiting packets add up to at least `size` bytes."""
    return [length for length, count in waiting.items() if length * count >= size]
