"""Runs a policy, in the sender's process and in the simulator alike."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from traceback import extract_tb
from typing import Any

from emulator.errors import RunError, blame, paused_at, place_in
from emulator.link.link import Decision, Idle, Outcome
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.link.timebase import NEVER, Timebase
from emulator.link.units import show_lengths
from emulator.policy.policy import Choices, Policy, StatedGuarantee

_IDLE = Idle(NEVER)


class OverdueError(BaseException):
    """A decision has taken too long.

    The watchdog raises this inside a policy. `except Exception` there must not catch it.
    """


@dataclass(frozen=True)
class ChosenPolicy:
    """A policy with its parameters read and checked."""

    name: str
    policy: Policy
    parameters: Mapping[str, Any] = field(default_factory=dict)
    flush_after: int | None = None
    built_in: bool = False
    returning: "ChosenPolicy | None" = None
    """The policy of the return link, if there is one."""

    def guarantee(self, lengths: tuple[int, ...], timebase: Timebase) -> StatedGuarantee | None:
        """The policy's guarantee, if any. No proof covers flushing, or a speed-up below 1."""
        stated = self.policy.guarantee
        if stated is None or not lengths or self.flush_after is not None or timebase.speedup < 1:
            return None
        try:
            found = stated(lengths, timebase.speedup, **self.parameters)
            if found is None:
                return None
            return StatedGuarantee(float(found.ratio), str(found.ratio), found.basis)
        except Exception as error:
            raise RunError(f"the guarantee of policy {self.name} raised {blame(error)}") from error


class Scheduler:
    """Asks the policy, checks its answer, and flushes what it holds back for too long."""

    def __init__(self, chosen: ChosenPolicy, queue: MutableQueue) -> None:
        self._chosen = chosen
        self._per_phase = chosen.policy.per_phase
        self._plans_ahead = chosen.policy.plans_ahead
        self.queue = queue
        self._lines = queue.lines
        self._choices: Choices | None = None
        self._flushing = False

    def decide(self, now: int, outcome: Outcome) -> Decision:
        """The packet to send at `now`, or how long to idle."""
        self.queue.now = now
        if self._flushing:
            # The policy chose to idle, so it is not told that the flushed packet got through.
            self._flushing = False
            outcome = replace(outcome, delivered=False)
        try:
            if (
                self._choices is None
                or (self._per_phase and outcome.new_phase)
                or (self._plans_ahead and outcome.gone)
            ):
                self._choices = self._chosen.policy.choices(self.queue, **self._chosen.parameters)
                choice = next(self._choices)
            else:
                choice = self._choices.send(outcome)
        except StopIteration:
            raise self._fault("returned; a policy must go on yielding a length or IDLE") from None
        except OverdueError as error:
            raise self._fault(
                "went on without yielding; every loop must yield, if only IDLE, and a slow policy "
                f"needs a longer run.max_decision\n  {place_in(extract_tb(error.__traceback__))}"
            ) from None
        except (Exception, SystemExit) as error:
            raise self._fault(f"raised {blame(error)}") from error
        if choice is None:
            return self._idle(now)
        if type(choice) is int and (line := self._lines.get(choice)):
            return line[0]
        return self._check(choice, outcome)

    def _idle(self, now: int) -> Decision:
        if self._chosen.flush_after is None or not self.queue:
            return _IDLE
        oldest = self.queue.oldest()
        due = oldest.arrived + self._chosen.flush_after
        if due > now:
            return Idle(due)
        self._flushing = True
        return oldest

    def _check(self, choice: Any, outcome: Outcome) -> Decision:
        """Accept a packet, a timed idle or an integer such as numpy's, or say what is wrong."""
        queue = self.queue
        if type(choice) is Packet:
            if queue.holds(choice):
                return choice
            problem = f"chose packet {choice.number}, which is no longer in the queue"
        elif type(choice) is Idle:
            if choice.until > queue.now:
                return choice
            problem = f"idled until tick {choice.until}, which is not after queue.now, {queue.now}"
        elif isinstance(choice, bool) or not hasattr(choice, "__index__"):
            problem = f"yielded {choice!r}, which is neither a length, a packet nor IDLE"
        elif queue.count(length := operator.index(choice)):
            return self._lines[length][0]
        else:
            waiting = show_lengths(queue.waiting) or "nothing"
            problem = f"chose length {length}, but no such packet waits (waiting: {waiting})"
            if outcome.gone:
                problem += "; packets have gone, so check outcome.gone, or set plans_ahead=True"
        raise self._fault(problem + paused_at(self._choices))

    def _fault(self, problem: str) -> RunError:
        when = self.queue.timebase.show(self.queue.now)
        return RunError(f"at link time {when}, policy {self._chosen.name} {problem}")
