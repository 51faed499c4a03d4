"""What a policy is: a generator that yields a choice and is sent what happened."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Final, Literal, TypeAlias

from emulator.model.lengths import divisible
from emulator.model.units import show_lengths

IDLE: Final = None
"""Yield this to send nothing until the next arrival or jam."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """What has happened since a policy's last choice."""

    delivered: bool
    """The packet that it chose got through."""
    new_phase: bool
    """There was a jam, whether or not it broke anything."""


Choices: TypeAlias = Generator[int | None, Outcome, None]
"""The return type of a policy."""

Needs: TypeAlias = Literal["nothing", "known", "divisible", "two"]


@dataclass(frozen=True)
class Guarantee:
    """A long-run worst-case relative throughput, and what it rests on."""

    ratio: Fraction
    basis: str = "proven"


@dataclass(frozen=True)
class Bound:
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
    guarantee: Callable[..., Guarantee | None] | None = None,
) -> Callable[[Callable[..., Choices]], Policy]:
    """Describe a policy. A plain generator function is a policy too, with these defaults.

    Args:
        lengths: What it needs of the link's lengths: "nothing", that they are "known" in
            advance, that they are "divisible", or that there are "two".
        per_phase: Start the generator afresh after every jam.
        guarantee: Called with the lengths, the speed-up and the policy's own parameters.
    """
    if lengths not in ("nothing", "known", "divisible", "two"):
        raise ValueError(f'lengths must be "nothing", "known", "divisible" or "two": {lengths!r}')
    return lambda choices: Policy(choices, lengths, per_phase, guarantee)
