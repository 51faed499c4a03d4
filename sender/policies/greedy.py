"""Algorithms 1 and 2 of Jurdziński, Kowalski and Loryś. Levels count from 0 here."""

from emulator.link.lengths import gamma
from emulator.link.queue import Queue
from emulator.policy.policy import IDLE, Choices, Guarantee, policy

from .greedy_cover import greedy_cover


@policy(
    lengths="divisible", plans_ahead=True, guarantee=lambda lengths, _: Guarantee(gamma(lengths))
)
def greedy(queue: Queue) -> Choices:
    """Short packets first, in groups that add up to the next length."""
    lengths = queue.lengths

    def transmit_group(j: int) -> Choices:
        while True:
            if queue.shorter_cover(lengths[j]):
                for _ in range(lengths[j] // lengths[j - 1]):
                    yield from transmit_group(j - 1)
                return
            if (yield lengths[j]).delivered:
                return

    while True:
        while queue.bytes < lengths[-1]:
            yield IDLE
        yield from transmit_group(len(lengths) - 1)


# On divisible lengths, greedy-cover makes the same choices as greedy.
greedy.finite_form = greedy_cover.finite_form
