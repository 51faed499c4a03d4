"""Algorithm 5 of Jurdziński, Kowalski and Loryś exactly as printed, kept to show its error."""

from fractions import Fraction
from itertools import pairwise

from emulator.link.queue import Queue
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_form_of, policy

from .baselines import longest_first
from .counts import longest_present, totalling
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
    yield from longest_first.choices(queue)


@finite_form_of(prudent_printed, start=(0, 0, 0), per_phase=True)
def _step(state: tuple[int, int, int], waiting: Waiting) -> MachineAnswer:
    """The state: the block's length, its packets to come, and `sent` as it will be after it."""
    length, left, sent = state
    longest = max(waiting)
    while not (left and waiting[length]):
        if sent >= longest:
            return longest_present(waiting), (0, 0, longest)
        enough = totalling(waiting, longest - sent)
        if not enough and not sent:
            return IDLE, state
        length = max(length for length in enough if length <= sent) if sent else enough[0]
        block = min((longer for longer in waiting if longer > length), default=longest)
        left = block // length if length < longest else 0
        sent += block
    return length, (length, left - 1, sent)
