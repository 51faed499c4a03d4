"""Algorithm 5 of Jurdziński, Kowalski and Loryś, with its preamble repaired."""

from collections.abc import Generator
from fractions import Fraction

from emulator.link.link import Outcome
from emulator.link.queue import Queue
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_form_of, policy

from .baselines import longest_first
from .counts import longest_present, totalling


def wait_for_backlog(queue: Queue) -> Generator[None, Outcome, int]:
    """Idle until the packets of some length total l_k, and return the least such length."""
    while True:
        for length in queue.waiting:
            if queue.count(length) * length >= queue.lengths[-1]:
                return length
        yield IDLE


def _guarantee(lengths: tuple[int, ...], speedup: Fraction) -> Guarantee | None:
    proven = speedup == 2 and lengths[-1] <= 12 * lengths[0]
    basis = "proven by `jamlink verify`" if proven else "claimed; `jamlink prove` can check it"
    return Guarantee(Fraction(1), basis) if speedup >= 2 else None


@policy(lengths="divisible", per_phase=True, plans_ahead=True, guarantee=_guarantee)
def prudent(queue: Queue) -> Choices:
    """After each jam a preamble of ever longer packets, then longest first."""
    longest = queue.lengths[-1]
    sent = yield from wait_for_backlog(queue)
    yield sent
    while sent < longest:
        # Repair: one packet whose length divides `sent`, so the preamble ends at exactly l_k.
        length = max(
            length
            for length in queue.waiting
            if sent % length == 0 and queue.count(length) * length >= longest - sent
        )
        yield length
        sent += length
    yield from longest_first.choices(queue)


@finite_form_of(prudent, start=0, per_phase=True)
def _step(sent: int, waiting: Waiting) -> MachineAnswer:
    longest = max(waiting)
    if sent == longest:
        return longest_present(waiting), sent
    enough = totalling(waiting, longest - sent)
    if not sent:
        return (enough[0], enough[0]) if enough else (IDLE, 0)
    length = max(length for length in enough if sent % length == 0)
    return length, sent + length
