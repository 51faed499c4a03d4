"""What a policy is: a generator that yields a choice and is sent what happened."""

import operator
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Final, Literal, TypeAlias

from emulator.link.lengths import divisible
from emulator.link.link import Idle
from emulator.link.outcome import Outcome
from emulator.link.packet import Packet
from emulator.link.timebase import NEVER
from emulator.link.units import show_lengths

if TYPE_CHECKING:
    from emulator.policy.machine import Machine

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


@dataclass(frozen=True)
class Policy:
    """A policy's code and what it says about itself. Make one with `@policy`."""

    choices: Callable[..., Choices]
    lengths: Needs = "nothing"
    per_phase: bool = False
    guarantee: Callable[..., Guarantee | None] | None = None
    plans_ahead: bool = False
    machine: "Callable[[tuple[int, ...], Mapping[str, Any]], Machine] | None" = None
    """If it was made with `@finite_state`: given the lengths and its parameters, the machine."""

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
