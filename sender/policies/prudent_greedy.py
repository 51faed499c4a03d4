"""PrudentGreedy, after Böhm, Jeż, Sgall and Veselý."""

from collections.abc import Callable
from fractions import Fraction

from emulator.link.queue import Queue
from emulator.policy.policy import IDLE, Choices, Guarantee, policy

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
