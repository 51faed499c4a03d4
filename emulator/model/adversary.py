"""What an adaptive adversary is: it sees each attempt start, and answers strictly later."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from emulator import limits
from emulator.errors import RunError, blame
from emulator.model.link import Link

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


class Controls:
    """An adversary's hold on the link. Times are in ticks."""

    def __init__(self, link: Link, rng: "np.random.Generator", *, tunnel: bool) -> None:
        self._link, self._tunnel = link, tunnel
        self.lengths = link.queue.lengths
        """The link's lengths, shortest first."""
        self.timebase = link.timebase
        self.rng = rng
        """Seeded from the scenario."""

    def arrive(self, time: int, length: int, count: int = 1) -> None:
        """Have `count` packets arrive."""
        time, length = self._later(time), operator.index(length)
        if self._tunnel:
            raise ValueError("in a tunnel, only its clients make arrivals")
        if length not in self.lengths:
            raise ValueError(f"length {length} is not in link.lengths")
        if count > limits.BACKLOG_PACKETS:
            raise ValueError(f"{count:,} packets are over the limit of {limits.BACKLOG_PACKETS:,}")
        for _ in range(count):
            self._link.add_arrival(time, length)

    def jam(self, time: int, duration: int = 0) -> None:
        """Jam the link."""
        time = self._later(time)
        if duration < 0:
            raise ValueError(f"a jam cannot last {duration} ticks")
        self._link.add_jam(time, time + operator.index(duration))

    def _later(self, time: int) -> int:
        # An answer at the same instant would come before the attempt in a replay.
        if not hasattr(time, "__index__"):
            raise TypeError(f"times are whole ticks, not {time!r}; divide with //")
        if time <= self._link.now:
            raise ValueError(f"tick {time} is not after the present, tick {self._link.now}")
        return operator.index(time)


class Adversary:
    """Subclass this. Keyword-only parameters of `__init__` are keys of `[adversary]`."""

    supplies_arrivals: ClassVar[bool] = False
    """If so, the scenario needs no `[arrivals]`."""

    def __init__(self, link: Controls) -> None:
        """Runs before link time 0, so it may schedule events from tick 0 on."""
        self.link = link

    def attempt(self, attempt: Attempt) -> None:
        """The sender has started an attempt."""

    def idle(self, now: int) -> None:
        """The sender has chosen to idle."""


def watch(link: Link, name: str, adversary: Adversary) -> Callable[[int, int], None]:
    """A `Link.watcher` that shows the adversary each decision."""
    attempts = 0

    def watcher(now: int, length: int) -> None:
        nonlocal attempts
        try:
            if length:
                attempts += 1
                end = now + length * link.timebase.per_sent_byte
                adversary.attempt(Attempt(attempts, now, end, length))
            else:
                adversary.idle(now)
        except (Exception, SystemExit) as error:
            when = link.timebase.show(now)
            raise RunError(
                f"at link time {when}, adversary {name} raised {blame(error)}"
            ) from error

    return watcher
