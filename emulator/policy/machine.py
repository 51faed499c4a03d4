"""A policy as a finite-state machine, which is the form whose worst case can be proved."""

import functools
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from emulator.link.queue import Queue
from emulator.policy.policy import Choices, Guarantee, Needs, Policy

CappedCounts = tuple[int, ...]
"""The waiting packets of each length, shortest first, each number no higher than its cap."""
StepFunction = Callable[..., tuple[Any, ...]]


class Step(NamedTuple):
    length: int | None
    """None to idle."""
    then: Hashable
    """The next state once the packet is delivered, or the idle spell has ended."""
    if_jammed: Hashable


@dataclass(frozen=True)
class Machine:
    """For given lengths and parameters. With `per_phase`, every jam leads back to `start`."""

    lengths: tuple[int, ...]
    caps: CappedCounts
    start: Hashable
    per_phase: bool
    function: Callable[[Any, dict[int, int]], tuple[Any, ...]]

    def step(self, state: Hashable, counts: CappedCounts) -> Step:
        answer = self.function(state, waiting := dict(zip(self.lengths, counts, strict=True)))
        if type(answer) is not tuple or len(answer) not in (2, 3):
            raise TypeError(f"a step returns a length or IDLE, and the next state; not {answer!r}")
        if answer[0] is not None and not waiting.get(answer[0]):
            raise ValueError(f"in state {state!r} it chose length {answer[0]!r} from {waiting}")
        if_jammed = self.start if self.per_phase else (*answer, state)[2]
        return Step(answer[0], answer[1], if_jammed)

    def choices(self, queue: Queue) -> Choices:
        state = self.start
        while True:
            counts = tuple(map(min, map(queue.count, self.lengths), self.caps))
            step = self.step(state, counts)
            outcome = yield step.length
            state = step.then if outcome.delivered or step.length is None else step.if_jammed


def _enough_for_the_longest(lengths: tuple[int, ...], **_: object) -> Iterable[int]:
    return (-(-lengths[-1] // length) for length in lengths)


def finite_state(
    *,
    start: Hashable = None,
    per_phase: bool = False,
    caps: Callable[..., Iterable[int]] = _enough_for_the_longest,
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
        first, _, *others = inspect.signature(function).parameters.values()
        defaults = {one.name: one.default for one in others if one.default is not one.empty}

        def machine(link_lengths: tuple[int, ...], parameters: Mapping[str, Any]) -> Machine:
            limits = tuple(caps(link_lengths, **{**defaults, **parameters}))
            if len(limits) != len(link_lengths) or min(limits) < 1:
                raise ValueError(f"caps must give 1 or more for each length, not {limits}")
            step = functools.partial(function, **parameters)
            return Machine(link_lengths, limits, start, per_phase, step)

        @functools.wraps(function)
        def choices(queue: Queue, **parameters: Any) -> Choices:
            return machine(queue.lengths, parameters).choices(queue)

        # The parameters after the first are the keys of `[policy]`.
        setattr(choices, "__signature__", inspect.Signature([first, *others]))  # noqa: B010
        return Policy(choices, lengths, per_phase, guarantee, plans_ahead=True, machine=machine)

    return decorate
