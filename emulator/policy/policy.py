"""What a policy is: a generator that yields a choice and is sent what happened."""

import functools
import inspect
import operator
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Final, Literal, TypeAlias

from emulator.link.lengths import divisible
from emulator.link.link import Idle, Outcome
from emulator.link.packet import Packet
from emulator.link.queue import Queue
from emulator.link.timebase import NEVER
from emulator.link.units import show_lengths
from emulator.policy.machine import FiniteForm, StepFunction, enough_for_the_longest

IDLE: Final = None
"""Yield this to send nothing until the next arrival or jam."""


def idle_until(time: int) -> Idle:
    """Like `IDLE`, but the policy is asked again at this link time, in ticks, at the latest."""
    if not hasattr(time, "__index__"):
        raise TypeError(f"times are whole ticks, not {time!r}; use int() or //")
    return Idle(min(operator.index(time), NEVER))


Choice: TypeAlias = int | Packet | Idle | None
"""A length, a waiting packet, `idle_until(time)` or `IDLE`."""

Choices: TypeAlias = Generator[Choice, Outcome, None]
"""The return type of a policy."""

Needs: TypeAlias = Literal["nothing", "known", "divisible", "two"]


@dataclass(frozen=True)
class Guarantee:
    """A long-run worst-case relative throughput, and what it rests on."""

    ratio: Fraction
    basis: str = "proven"


@dataclass(frozen=True)
class StatedGuarantee:
    """A `Guarantee` as a summary holds it."""

    ratio: float
    fraction: str
    basis: str


@dataclass(eq=False)
class Policy:
    """A policy's code and what it says about itself. Make one with `@policy`."""

    choices: Callable[..., Choices]
    lengths: Needs = "nothing"
    per_phase: bool = False
    guarantee: Callable[..., Guarantee | None] | None = None
    plans_ahead: bool = False
    finite_form: FiniteForm | None = None
    """The same policy as a finite-state machine, which `jamlink prove` needs."""

    def objection(self, lengths: Sequence[int]) -> str | None:
        """Why the policy cannot handle these lengths, if it cannot."""
        if self.lengths == "nothing":
            return None
        if not lengths:
            return "needs the packet lengths in advance; set link.lengths, or use prudent-greedy"
        found = f"(the link has {show_lengths(tuple(lengths))})"
        remedy = "change link.lengths, or use prudent-greedy, greedy-cover or mgreedy"
        if self.lengths == "divisible" and not divisible(lengths):
            return f"needs lengths of which each divides the next {found}; {remedy}"
        if self.lengths == "two" and len(lengths) != 2:
            return f"needs exactly two lengths {found}; {remedy}"
        return None


def policy(
    *,
    lengths: Needs = "nothing",
    per_phase: bool = False,
    plans_ahead: bool = False,
    guarantee: Callable[..., Guarantee | None] | None = None,
) -> Callable[[Callable[..., Choices]], Policy]:
    """Describe a policy. A plain generator function is a policy too, with these defaults.

    Args:
        lengths: What it needs of the link's lengths: "nothing", that they are "known" in
            advance, that they are "divisible", or that there are "two".
        per_phase: Start the generator afresh after every jam.
        plans_ahead: It counts on packets staying until it sends them. Start the generator afresh
            whenever some have been lost or have expired.
        guarantee: Called with the lengths, the speed-up and the policy's own parameters.
    """
    if lengths not in ("nothing", "known", "divisible", "two"):
        raise ValueError(f'lengths must be "nothing", "known", "divisible" or "two": {lengths!r}')
    return lambda choices: Policy(choices, lengths, per_phase, guarantee, plans_ahead)


def finite_form_of(generator: Policy, **options: Any) -> Callable[[StepFunction], StepFunction]:
    """Give a built-in policy the step function that `jamlink prove` analyses in its place.

    The options are those of `FiniteForm`. A test holds each form equal to its generator.
    """

    def attach(step: StepFunction) -> StepFunction:
        generator.finite_form = FiniteForm(step, **options)
        return step

    return attach


def finite_state(
    *,
    start: Hashable = None,
    per_phase: bool = False,
    caps: Callable[..., Iterable[int]] = enough_for_the_longest,
    lengths: Needs = "known",
    guarantee: Callable[..., Guarantee | None] | None = None,
) -> Callable[[StepFunction], Policy]:
    """Make a policy of a function `(state, waiting) -> (length or IDLE, next state)`.

    `waiting` maps each of the link's lengths, shortest first, to how many packets wait, up to a
    cap. A jammed attempt leaves the state as it was, unless a third value gives another. Such a
    policy runs like any other, and `jamlink prove` finds its worst case.

    Args:
        start: The first state. States must be hashable, and finitely many.
        per_phase: Go back to `start` after every jam.
        caps: Given the lengths and the policy's parameters, the cap for each length. By default it
            is the number of packets that add up to the longest length.
        lengths: As for `policy`; the lengths must at least be known.
        guarantee: As for `policy`.
    """
    if lengths not in ("known", "divisible", "two"):
        raise ValueError(f'lengths must be "known", "divisible" or "two": {lengths!r}')

    def decorate(function: StepFunction) -> Policy:
        form = FiniteForm(function, start, per_phase, caps)

        @functools.wraps(function)
        def choices(queue: Queue, **parameters: Any) -> Choices:
            return form.machine(queue.lengths, parameters).choices(queue)

        # The keys of `[policy]` are read from this signature: all parameters but the first.
        first, _, *others = inspect.signature(function).parameters.values()
        setattr(choices, "__signature__", inspect.Signature([first, *others]))  # noqa: B010
        return Policy(choices, lengths, per_phase, guarantee, plans_ahead=True, finite_form=form)

    return decorate
