"""PrudentGreedy, after Böhm, Jeż, Sgall and Veselý."""

from collections.abc import Callable
from fractions import Fraction

from emulator.link.queue import Queue
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_form_of, policy

from .counts import bytes_below, present

_BASIS = "published for the original; `jamlink prove` can check ours"


def _opening(queue: Queue) -> int:
    """The longest waiting length that the shorter waiting packets do not add up to."""
    opening = shorter = 0
    longest = queue.waiting[-1]
    for length in queue.waiting:
        if shorter >= longest:
            break
        if shorter < length:
            opening = length
        shorter += length * queue.count(length)
    return opening


def _phase(queue: Queue, next_length: Callable[[int], int | None]) -> Choices:
    while True:
        while not queue.waiting:
            yield IDLE
        sent = _opening(queue)
        yield sent
        while length := next_length(sent):
            yield length
            sent += length


def _guarantee(base_ratio: Fraction, optimal_from_speedup: int) -> Callable[..., Guarantee]:
    return lambda _, speedup: Guarantee(
        Fraction(1) if speedup >= optimal_from_speedup else base_ratio, _BASIS
    )


@policy(per_phase=True, guarantee=_guarantee(Fraction(1, 3), optimal_from_speedup=4))
def prudent_greedy(queue: Queue) -> Choices:
    """Never a packet longer than what has got through since the opening one."""
    return _phase(queue, queue.longest)


@policy(
    lengths="divisible",
    per_phase=True,
    guarantee=_guarantee(Fraction(1, 2), optimal_from_speedup=2),
)
def prudent_greedy_div(queue: Queue) -> Choices:
    """As prudent-greedy, but the length must also divide what has got through."""

    def longest_dividing(sent: int) -> int | None:
        return next((length for length in reversed(queue.waiting) if sent % length == 0), None)

    return _phase(queue, longest_dividing)


def _opening_of(waiting: Waiting) -> int | None:
    uncovered = (length for length in present(waiting) if bytes_below(waiting, length) < length)
    return max(uncovered, default=IDLE)


@finite_form_of(prudent_greedy, start=0, per_phase=True)
def _step(sent: int, waiting: Waiting) -> MachineAnswer:
    """The state is the bytes sent, which make no difference beyond the longest length."""
    if fitting := [length for length in present(waiting) if length <= sent]:
        return fitting[-1], min(sent + fitting[-1], max(waiting))
    opening = _opening_of(waiting)
    return opening, opening or 0


@finite_form_of(prudent_greedy_div, start=0, per_phase=True)
def _step_div(sent: int, waiting: Waiting) -> MachineAnswer:
    """The state is the bytes sent, which matter only modulo the longest length."""
    if dividing := [length for length in present(waiting) if sent and sent % length == 0]:
        return dividing[-1], (sent + dividing[-1] - 1) % max(waiting) + 1
    opening = _opening_of(waiting)
    return opening, opening or 0
