"""Runs a policy, in the sender's process and in the simulator alike."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emulator.errors import RunError, blame
from emulator.model.link import Decision, Idle
from emulator.model.packet import Packet
from emulator.model.policy import Bound, Choices, Outcome, Policy
from emulator.model.queue import MutableQueue
from emulator.model.timebase import NEVER, Timebase
from emulator.model.units import show_lengths

_IDLE = Idle(NEVER)
# Made once, so that a decision allocates nothing.
_DELIVERED, _TIED = Outcome(True, False), Outcome(True, True)
_JAMMED, _WOKEN = Outcome(False, True), Outcome(False, False)


@dataclass(frozen=True)
class ChosenPolicy:
    """A policy with its parameters read and checked."""

    name: str
    policy: Policy
    parameters: Mapping[str, Any] = field(default_factory=dict)
    flush_after: int | None = None

    def guarantee(self, lengths: tuple[int, ...], timebase: Timebase) -> Bound | None:
        """As a summary shows it. No proof covers flushing, or a sender slower than the optimum."""
        stated = self.policy.guarantee
        if stated is None or not lengths or self.flush_after is not None or timebase.speedup < 1:
            return None
        try:
            if (found := stated(lengths, timebase.speedup, **self.parameters)) is None:
                return None
            return Bound(float(found.ratio), str(found.ratio), found.basis)
        except Exception as error:
            raise RunError(f"the guarantee of policy {self.name} raised {blame(error)}") from error


class Scheduler:
    """Asks the policy, checks its answer, and flushes what it holds back for too long."""

    def __init__(self, chosen: ChosenPolicy, queue: MutableQueue) -> None:
        self._chosen = chosen
        self._per_phase = chosen.policy.per_phase
        self._queue, self._lines = queue, queue.lines
        self._choices: Choices | None = None
        self._flushing = False

    def decide(self, now: int, delivered: bool, new_phase: bool) -> Decision:
        """The packet to send at `now`, or how long to idle."""
        self._queue.now = now
        if self._flushing:
            # The policy chose to idle, so that packet was not its own.
            self._flushing = delivered = False
        try:
            if self._choices is None or (new_phase and self._per_phase):
                self._choices = self._chosen.policy.choices(self._queue, **self._chosen.parameters)
                choice = next(self._choices)
            elif delivered:
                choice = self._choices.send(_TIED if new_phase else _DELIVERED)
            else:
                choice = self._choices.send(_JAMMED if new_phase else _WOKEN)
        except StopIteration:
            raise self._fault("returned; a policy must go on yielding a length or IDLE") from None
        except (Exception, SystemExit) as error:
            raise self._fault(f"raised {blame(error)}") from error
        if choice is None:
            return self._idle(now)
        if type(choice) is int and (line := self._lines.get(choice)):
            return line[0]
        return self._coerce(choice)

    def _idle(self, now: int) -> Decision:
        if self._chosen.flush_after is None or not self._queue:
            return _IDLE
        oldest = self._queue.oldest()
        due = oldest.arrived + self._chosen.flush_after
        if due > now:
            return Idle(due)
        self._flushing = True
        return oldest

    def _coerce(self, choice: Any) -> Packet:
        """Accept an integer of another type, such as numpy's, or say what is wrong."""
        if isinstance(choice, bool) or not hasattr(choice, "__index__"):
            problem = f"yielded {choice!r}, which is neither a length nor IDLE"
        elif self._queue.count(length := operator.index(choice)):
            return self._lines[length][0]
        else:
            waiting = show_lengths(self._queue.waiting) or "nothing"
            problem = f"chose length {length}, but no such packet waits (waiting: {waiting})"
        inner: Any = self._choices
        while getattr(inner, "gi_yieldfrom", None) is not None:
            inner = inner.gi_yieldfrom
        if frame := getattr(inner, "gi_frame", None):
            code = frame.f_code
            problem += f"\n  {code.co_filename}, line {frame.f_lineno}, in {code.co_name}"
        raise self._fault(problem)

    def _fault(self, problem: str) -> RunError:
        when = self._queue.timebase.show(self._queue.now)
        return RunError(f"at link time {when}, policy {self._chosen.name} {problem}")
