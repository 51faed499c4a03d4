"""A policy as a finite-state machine, which is the form whose worst case can be proved."""

import functools
import inspect
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from emulator.link.link import Outcome
from emulator.link.queue import Queue

CappedCounts = tuple[int, ...]
"""The waiting packets of each length, shortest first, each number no higher than its cap."""

Waiting = dict[int, int]
"""What a step function sees: each of the link's lengths, shortest first, with its capped count."""

MachineAnswer = tuple[Any, ...]
"""A step function's length or IDLE, its next state, and perhaps its state after a jam."""

StepFunction = Callable[..., MachineAnswer]


class Step(NamedTuple):
    """What a machine does in one state, given what waits."""

    length: int | None
    """The length to send, or None to idle."""
    then: Any
    """The next state once the packet is delivered, or the idle spell has ended."""
    if_jammed: Any


@dataclass(frozen=True)
class Machine:
    """A policy's machine for given lengths and parameters. With `per_phase`, a jam resets it."""

    lengths: tuple[int, ...]
    caps: CappedCounts
    start: Hashable
    per_phase: bool
    function: Callable[[Any, Waiting], MachineAnswer]

    def step(self, state: Hashable, counts: CappedCounts) -> Step:
        waiting = dict(zip(self.lengths, counts, strict=True))
        answer = self.function(state, waiting)
        if type(answer) is not tuple or len(answer) not in (2, 3):
            raise TypeError(f"a step returns a length or IDLE, and the next state; not {answer!r}")
        length = answer[0]
        if length is not None and not waiting.get(length):
            raise ValueError(f"in state {state!r} it chose length {length!r} from {waiting}")
        if_jammed = answer[2] if len(answer) == 3 else state
        return Step(length, answer[1], self.start if self.per_phase else if_jammed)

    def choices(self, queue: Queue) -> Generator[int | None, Outcome, None]:
        state = self.start
        while True:
            counts = tuple(map(min, map(queue.count, self.lengths), self.caps))
            step = self.step(state, counts)
            outcome = yield step.length
            state = step.then if outcome.delivered or step.length is None else step.if_jammed


def enough_for_the_longest(lengths: tuple[int, ...], **_: object) -> Iterable[int]:
    """The default caps: for each length, as many packets as add up to the longest length."""
    return (-(-lengths[-1] // length) for length in lengths)


@dataclass(frozen=True)
class FiniteForm:
    """A policy's machine before its lengths and parameters are known. See `finite_state`."""

    step: StepFunction
    start: Hashable = None
    per_phase: bool = False
    caps: Callable[..., Iterable[int]] = enough_for_the_longest

    @property
    def parameters(self) -> list[inspect.Parameter]:
        """The policy's own parameters, which `step` takes after the state and the counts."""
        return list(inspect.signature(self.step).parameters.values())[2:]

    def machine(self, lengths: tuple[int, ...], given: Mapping[str, Any]) -> Machine:
        defaults = {p.name: p.default for p in self.parameters if p.default is not p.empty}
        caps = tuple(self.caps(lengths, **{**defaults, **given}))
        if len(caps) != len(lengths) or min(caps) < 1:
            raise ValueError(f"caps must give 1 or more for each length, not {caps}")
        step = functools.partial(self.step, **given)
        return Machine(lengths, caps, self.start, self.per_phase, step)
