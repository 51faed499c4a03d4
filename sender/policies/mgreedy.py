"""Algorithms 3 and 4 of Jurdziński, Kowalski and Loryś, repaired. Levels count from 0."""

from fractions import Fraction

from emulator.link.lengths import Count, gamma
from emulator.link.queue import Queue
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_form_of, policy

from .counts import totalling
from .greedy_cover import eta
from .recursion import Group, call


def _guarantee(lengths: tuple[int, ...], speedup: Fraction, *, c: int | None = None) -> Guarantee:
    if c is None:
        return Guarantee(gamma(lengths), "proven for a c that grows slowly enough")
    return Guarantee(gamma(lengths) / (1 + 4 / (c * eta(lengths))))


@policy(lengths="known", plans_ahead=True, guarantee=_guarantee)
def mgreedy(queue: Queue, *, c: Count | None = None) -> Choices:
    """Long stages of one length, the shortest that has a large backlog."""
    lengths = queue.lengths
    k = len(queue.lengths)
    growing = c is None
    c = c or 1
    delivered = 0
    interesting = 0  # the length l_i*

    def shortest_candidate(below: int) -> int | None:
        for length in queue.waiting:
            if length >= below:
                break
            if queue.count(length) * length >= backlog:
                return length
        return None

    def transmit_group(j: int) -> Group:
        nonlocal interesting
        sent = 0
        # Repair: the queue of the interesting length can become empty, which ends the stage.
        while sent <= lengths[j] - interesting and queue.count(interesting):
            if lengths[j] > interesting:
                sent += yield transmit_group(j - 1)
            else:
                outcome = yield lengths[j]
                interesting = shortest_candidate(below=interesting) or interesting
                if outcome.delivered:
                    sent = lengths[j]
        return sent

    while True:
        while growing and delivered >= (2 * c * k) ** 2 * lengths[-1]:
            c *= 2
        backlog = c * k * lengths[-1]
        while (candidate := shortest_candidate(below=lengths[-1] + 1)) is None:
            yield IDLE
        interesting = candidate
        for _ in range(c * k):
            # Repair: the paper calls level j - 1 here, with no j in scope.
            delivered += yield from call(transmit_group(k - 1))


def _backlog_caps(lengths: tuple[int, ...], *, c: int) -> list[int]:
    return [-(-c * len(lengths) * lengths[-1] // length) for length in lengths]


@finite_form_of(mgreedy, start=(0, 0, ()), caps=_backlog_caps)
def _step(state: tuple[int, int, tuple[int, ...]], waiting: Waiting, *, c: Count) -> MachineAnswer:
    """The state: the stage's groups to come, the interesting length, each open group's bytes."""
    groups, interesting, stack = state
    levels = list(reversed(waiting))
    candidates = totalling(waiting, c * len(levels) * levels[0])
    interesting = min([interesting, *candidates])
    while True:
        if not stack:
            if not groups:
                if not candidates:
                    return IDLE, (0, 0, ())
                groups = c * len(levels)
                interesting = candidates[0]
            groups = groups - 1
            stack = (0,)
        length = levels[len(stack) - 1]
        *outer, sent = stack
        if sent > length - interesting or not waiting[interesting]:
            stack = (*outer[:-1], outer[-1] + sent) if outer else ()
        elif length > interesting:
            stack += (0,)
        else:
            return length, (groups, interesting, (*outer, length)), (groups, interesting, stack)
