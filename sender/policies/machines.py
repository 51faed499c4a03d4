"""The built-in policies once more, as finite-state machines for `jamlink prove`.

The generators are what runs, since they read like the paper. A test holds each machine equal to
its generator in every state that it can reach.
"""

from fractions import Fraction
from typing import Any

from emulator.link.lengths import Count
from emulator.link.timebase import Ratio
from emulator.policy.policy import IDLE, finite_state

Waiting = dict[int, int]
Stack = tuple[int, ...]
MachineAnswer = tuple[Any, ...]


def _present(waiting: Waiting) -> list[int]:
    return [length for length, count in waiting.items() if count]


def _longest(waiting: Waiting) -> int | None:
    return max(_present(waiting), default=IDLE)


def _bytes_below(waiting: Waiting, limit: float) -> int:
    return sum(length * count for length, count in waiting.items() if length < limit)


def _totalling(waiting: Waiting, size: int) -> list[int]:
    """The lengths whose waiting packets add up to `size`."""
    return [length for length, count in waiting.items() if length * count >= size]


def _one_each(lengths: tuple[int, ...]) -> list[int]:
    return [1] * len(lengths)


@finite_state(caps=_one_each)
def shortest_first(_: None, waiting: Waiting) -> MachineAnswer:
    return min(_present(waiting), default=IDLE), None


@finite_state(caps=_one_each)
def longest_first(_: None, waiting: Waiting) -> MachineAnswer:
    return _longest(waiting), None


@finite_state(start=())
def greedy_cover(stack: Stack, waiting: Waiting) -> MachineAnswer:
    """The stack has the bytes sent by each open group. On divisible lengths it is `greedy` too."""
    levels = [*reversed(waiting), 0]  # longest first, so a group's level is its depth
    if not stack and _bytes_below(waiting, levels[0] + 1) < levels[0]:
        return IDLE, ()
    while _bytes_below(waiting, levels[len(stack)]) >= levels[len(stack)]:
        stack += (0,)
    length = sent = levels[len(stack)]
    for depth in reversed(range(len(stack))):
        sent += stack[depth]
        if sent <= levels[depth] - levels[depth + 1]:
            return length, (*stack[:depth], sent), stack
    return length, (), stack


def _backlog_caps(lengths: tuple[int, ...], *, c: int) -> list[int]:
    return [-(-c * len(lengths) * lengths[-1] // length) for length in lengths]


@finite_state(start=(0, 0, ()), caps=_backlog_caps)
def mgreedy(state: tuple[int, int, Stack], waiting: Waiting, *, c: Count) -> MachineAnswer:
    """The state: the stage's groups to come, the interesting length, and a stack as above."""
    groups, interesting, stack = state
    levels = list(reversed(waiting))
    candidates = _totalling(waiting, c * len(levels) * levels[0])
    interesting = min([interesting, *candidates])
    while True:
        if not stack:
            if not groups:
                if not candidates:
                    return IDLE, (0, 0, ())
                groups, interesting = c * len(levels), candidates[0]
            groups, stack = groups - 1, (0,)
        length, (*outer, sent) = levels[len(stack) - 1], stack
        if sent > length - interesting or not waiting[interesting]:
            stack = (*outer[:-1], outer[-1] + sent) if outer else ()
        elif length > interesting:
            stack += (0,)
        else:
            return length, (groups, interesting, (*outer, length)), (groups, interesting, stack)


@finite_state(start=0, per_phase=True)
def prudent(sent: int, waiting: Waiting) -> MachineAnswer:
    longest = max(waiting)
    if sent == longest:
        return _longest(waiting), sent
    enough = _totalling(waiting, longest - sent)
    if not sent:
        return (enough[0], enough[0]) if enough else (IDLE, 0)
    length = max(length for length in enough if sent % length == 0)
    return length, sent + length


@finite_state(start=(0, 0, 0), per_phase=True)
def prudent_printed(state: tuple[int, int, int], waiting: Waiting) -> MachineAnswer:
    """The state: the block's length, its packets to come, and `sent` as it will be after it."""
    (length, left, sent), longest = state, max(waiting)
    while not (left and waiting[length]):
        if sent >= longest:
            return _longest(waiting), (0, 0, longest)
        if not (enough := _totalling(waiting, longest - sent)) and not sent:
            return IDLE, state
        length = max(length for length in enough if length <= sent) if sent else enough[0]
        block = min((longer for longer in waiting if longer > length), default=longest)
        left, sent = block // length * (length < longest), sent + block
    return length, (length, left - 1, sent)


def _opening(waiting: Waiting) -> int | None:
    uncovered = (length for length in _present(waiting) if _bytes_below(waiting, length) < length)
    return max(uncovered, default=IDLE)


@finite_state(start=0, per_phase=True)
def prudent_greedy(sent: int, waiting: Waiting) -> MachineAnswer:
    """Beyond the longest length, the bytes sent make no difference."""
    if fitting := [length for length in _present(waiting) if length <= sent]:
        return fitting[-1], min(sent + fitting[-1], max(waiting))
    return (length := _opening(waiting)), length or 0


@finite_state(start=0, per_phase=True)
def prudent_greedy_div(sent: int, waiting: Waiting) -> MachineAnswer:
    """The bytes sent matter only modulo the longest length."""
    if dividing := [length for length in _present(waiting) if sent and sent % length == 0]:
        return dividing[-1], (sent + dividing[-1] - 1) % max(waiting) + 1
    return (length := _opening(waiting)), length or 0


def _preamble(left: int | None, waiting: Waiting) -> MachineAnswer:
    """The state is how many short packets are still to go; None until that is decided."""
    short, long = waiting
    if left is None and _present(waiting):
        left = long // short if waiting[short] >= long // short else 0
    return (short, left - 1) if left else (_longest(waiting), left)


sl_preamble = finite_state(per_phase=True)(_preamble)


@finite_state(per_phase=True)
def csl_preamble(left: int | None, waiting: Waiting, *, short_load: Ratio) -> MachineAnswer:
    short, long = waiting
    if short_load > Fraction(long // short * short, 2 * long):
        return min(_present(waiting), default=IDLE), None
    return _preamble(left, waiting)
