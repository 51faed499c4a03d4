"""Algorithm 5 of Jurdziński, Kowalski and Loryś exactly as printed, kept to show its error."""

from fractions import Fraction
from itertools import pairwise

from emulator.link.queue import Queue
from emulator.policy.policy import Choices, Guarantee, policy

from .baselines import longest_first
from .prudent import wait_for_backlog


def _guarantee(lengths: tuple[int, ...], speedup: Fraction) -> Guarantee | None:
    return Guarantee(Fraction(1), "as published, and refuted") if speedup >= 2 else None


@policy(lengths="divisible", per_phase=True, plans_ahead=True, guarantee=_guarantee)
def prudent_printed(queue: Queue) -> Choices:
    """Prudent as printed: its preamble can overshoot."""
    longest = queue.lengths[-1]
    next_length = dict(pairwise(queue.lengths))

    def block(length: int) -> Choices:
        for _ in range(next_length[length] // length):
            if not queue.count(length):
                return
            yield length

    length = yield from wait_for_backlog(queue)
    if length < longest:
        yield from block(length)
        sent = next_length[length]
        while sent < longest:
            length = max(
                length
                for length in queue.waiting
                if length <= sent and queue.count(length) * length >= longest - sent
            )
            yield from block(length)
            sent += next_length[length]
    yield from longest_first(queue)
