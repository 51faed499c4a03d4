"""What an adaptive adversary is: it sees the run as it happens, and answers strictly later."""

import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from emulator import limits
from emulator.errors import RunError, blame
from emulator.link.agenda import Upcoming
from emulator.link.link import Decide, Decision, Link, Outcome
from emulator.link.packet import Packet
from emulator.link.queue import Queue
from emulator.link.timebase import Timebase

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, slots=True)
class Attempt:
    """An attempt as it starts. Times are in ticks."""

    number: int
    """Counted from 1."""
    start: int
    end: int
    """When it will complete, if no jam falls strictly between `start` and `end`."""
    length: int


def breaking_time(attempt: Attempt, delay: int) -> int:
    """When to jam an attempt that outlasts `delay`: that far into it, but at least a tick."""
    if attempt.end - attempt.start < 2:
        raise ValueError("no jam can break an attempt that takes a single tick; lower the rate")
    return attempt.start + max(delay, 1)


class QueueView:
    """The sender's queue as an adversary sees it: with no way to change it or to use its `rng`."""

    __slots__ = ("_queue",)

    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    def __len__(self) -> int:
        return len(self._queue)

    def __iter__(self) -> Iterator[Packet]:
        return iter(self._queue)

    @property
    def bytes(self) -> int:
        return self._queue.bytes

    @property
    def waiting(self) -> list[int]:
        return list(self._queue.waiting)

    def count(self, length: int) -> int:
        return self._queue.count(length)


class Controls:
    """An adversary's hold on the link. Times are in ticks."""

    def __init__(
        self,
        upcoming: Upcoming,
        lengths: tuple[int, ...],
        timebase: Timebase,
        rng: "np.random.Generator",
        *,
        tunnel: bool,
        return_lengths: tuple[int, ...] | None = None,
    ) -> None:
        self._upcoming = upcoming
        self._tunnel = tunnel
        self._now = -1
        self.lengths = lengths
        """The link's lengths, shortest first."""
        self.return_lengths = return_lengths
        """Those of the return link; None unless there is one that the jams hit."""
        self.timebase = timebase
        self.rng = rng
        """Seeded from the scenario."""
        self.queue = QueueView(Queue(lengths, timebase))
        """The packets that wait now on the forward link, including one that is in flight."""

    def arrive(self, time: int, length: int, count: int = 1) -> None:
        """Have `count` packets arrive."""
        time = self._later(time)
        length = operator.index(length)
        if self._tunnel:
            raise ValueError("in a tunnel, only its clients make arrivals")
        if length not in self.lengths:
            raise ValueError(f"length {length} is not in link.lengths")
        if count > limits.BACKLOG_PACKETS:
            raise ValueError(f"{count:,} packets are over the limit of {limits.BACKLOG_PACKETS:,}")
        for _ in range(count):
            self._upcoming.arrivals.add((time, length))

    def jam(self, time: int, duration: int = 0) -> None:
        """Jam the link."""
        time = self._later(time)
        if duration < 0:
            raise ValueError(f"a jam cannot last {duration} ticks")
        self._upcoming.add_jam(time, time + operator.index(duration))

    def _later(self, time: int) -> int:
        # An answer at the same instant would come before the attempt in a replay.
        if not hasattr(time, "__index__"):
            raise TypeError(f"times are whole ticks, not {time!r}; divide with //")
        if time <= self._now:
            raise ValueError(f"tick {time} is not after the present, tick {self._now}")
        return operator.index(time)


class Adversary:
    """The base class of adaptive adversaries, which choose jams and arrivals as a run goes on.

    Keyword-only parameters of a subclass's `__init__` are keys of `[adversary]`.
    """

    supplies_arrivals: ClassVar[bool] = False
    """If so, the scenario needs no `[arrivals]`."""

    def __init__(self, link: Controls) -> None:
        """Runs before link time 0, so it may schedule events from tick 0 on."""
        self.link = link

    def arrival(self, packet: Packet) -> None:
        """A packet has arrived, perhaps to wait for another. The time is `packet.arrived`."""

    def attempt(self, attempt: Attempt) -> None:
        """The sender has started an attempt."""

    def return_attempt(self, attempt: Attempt) -> None:
        """An attempt has started on the return link. Its times are in the forward link's ticks."""

    def idle(self, now: int) -> None:
        """The sender has chosen to idle."""


class Watcher:
    """Shows an adversary each arrival and each of the sender's decisions, as they happen."""

    def __init__(self, name: str, adversary: Adversary, controls: Controls) -> None:
        self._name = name
        self._adversary = adversary
        self._controls = controls

    def watch(self, decide: Decide, link: Link, *, returning: bool) -> Decide:
        """The same decisions, each shown to the adversary before the link acts on it."""
        adversary = self._adversary
        forward = self._controls.timebase  # an adversary's times are in the forward link's ticks
        numbers = itertools.count(1)
        timebase = link.timebase
        pace = link.pace
        on_attempt = adversary.return_attempt if returning else adversary.attempt
        if not returning:
            self._controls.queue._queue = link.queue
            if type(adversary).arrival is not Adversary.arrival:
                link.on_arrival = lambda one: self._show(one.arrived, adversary.arrival, one)

        def watched(now: int, outcome: Outcome) -> Decision | None:
            decision = decide(now, outcome)
            start = forward.ceil(now, timebase)
            if type(decision) is Packet:
                end = forward.ceil(now + pace.time_to_send(decision.length), timebase)
                self._show(start, on_attempt, Attempt(next(numbers), start, end, decision.length))
            elif decision is not None and not returning:
                self._show(start, adversary.idle, start)
            return decision

        return watched

    def _show(self, now: int, method: Callable[[Any], None], what: object) -> None:
        self._controls._now = now
        try:
            method(what)
        except (Exception, SystemExit) as error:
            when = self._controls.timebase.show(now)
            raise RunError(
                f"at link time {when}, adversary {self._name} raised {blame(error)}"
            ) from error
