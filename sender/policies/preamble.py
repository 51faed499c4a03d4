"""Policies for two lengths, after Fernández Anta, Georgiou, Kowalski, Widmer and Zavou."""

from fractions import Fraction

from emulator.link.lengths import gamma
from emulator.link.queue import Queue
from emulator.link.timebase import Ratio
from emulator.policy.machine import MachineAnswer, Waiting
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_form_of, policy

from .baselines import longest_first, shortest_first
from .counts import longest_present, present


@policy(
    lengths="two",
    per_phase=True,
    plans_ahead=True,
    guarantee=lambda lengths, _: Guarantee(gamma(lengths)),
)
def sl_preamble(queue: Queue) -> Choices:
    """After each jam the short packets that fit in a long one, then longest first."""
    short, long = queue.lengths
    while not queue:
        yield IDLE
    if queue.count(short) >= long // short:
        for _ in range(long // short):
            yield short
    yield from longest_first.choices(queue)


@policy(lengths="two")
def csl_preamble(queue: Queue, *, short_load: Ratio | None = None) -> Choices:
    """Shortest first where short packets are plentiful, else sl-preamble."""
    short, long = queue.lengths
    threshold = Fraction(long // short * short, 2 * long)
    shorts_delivered = 0
    while True:
        load = short_load
        if load is None:
            # The sender is not told the offered load, so it estimates it from past arrivals.
            # Packets that were lost or have expired are missing from that estimate.
            arrived = (shorts_delivered + queue.count(short)) * short
            load = Fraction(arrived * queue.timebase.per_byte, queue.now or 1)
        phase = (shortest_first if load > threshold else sl_preamble).choices(queue)
        choice = next(phase)
        while True:
            outcome = yield choice
            if outcome.delivered and choice == short:
                shorts_delivered += 1
            if outcome.new_phase or outcome.gone:
                break
            choice = phase.send(outcome)


@finite_form_of(sl_preamble, per_phase=True)
def _sl_step(left: int | None, waiting: Waiting) -> MachineAnswer:
    """The state is how many short packets are still to go; None until that is decided."""
    short, long = waiting
    if left is None and present(waiting):
        left = long // short if waiting[short] >= long // short else 0
    return (short, left - 1) if left else (longest_present(waiting), left)


@finite_form_of(csl_preamble, per_phase=True)
def _csl_step(left: int | None, waiting: Waiting, *, short_load: Ratio) -> MachineAnswer:
    short, long = waiting
    if short_load > Fraction(long // short * short, 2 * long):
        return min(present(waiting), default=IDLE), None
    return _sl_step(left, waiting)
