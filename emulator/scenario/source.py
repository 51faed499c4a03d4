"""What a source of arrivals or jams is given, and what it returns."""

import hashlib
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from emulator.link import capacity
from emulator.link.agenda import BACK, Event
from emulator.link.timebase import NEVER, Timebase
from emulator.link.timeline import Timeline

if TYPE_CHECKING:
    import numpy as np


def stream(seed: int, purpose: str) -> "np.random.Generator":
    """One random stream per purpose, so that changing the jams leaves the arrivals alone."""
    import numpy as np  # late: it is slow, and many runs draw no random numbers

    return np.random.Generator(np.random.PCG64([zlib.crc32(purpose.encode()), seed]))


def policy_seed(seed: int) -> int:
    """The seed of `queue.rng`. It is hashed so that a policy cannot use it to predict the jams."""
    return int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:16])


@dataclass(frozen=True)
class SourceContext:
    """What a source of arrivals or jams is told about the run. Times are in ticks."""

    timebase: Timebase
    lengths: tuple[int, ...]
    """`link.lengths` as written; empty if the scenario leaves them to the arrivals."""
    duration: int | None
    """The length of the run; None in a tunnel that runs until it is stopped."""
    seed: int
    _timeline: Timeline = field(default_factory=Timeline)

    def rng(self, purpose: str) -> "np.random.Generator":
        """A fresh random stream: every call with the same purpose gives the same numbers."""
        return stream(self.seed, purpose)


def times_to_carry(context: SourceContext, step: int) -> Iterator[int]:
    """Time 0, and each time by which the link could have carried `step` more bytes."""
    amounts = itertools.count(0, step * capacity.work_per_byte(context.timebase))
    until = context.duration or NEVER
    return capacity.times_of(context.timebase, context._timeline, amounts, until)


@dataclass(frozen=True)
class Source:
    """A run's arrivals or jams, with what must be known of them before it starts."""

    events: Callable[[], Iterable[Event]]
    """Gives the same events, in order of time, on every call. They may never end."""
    per_tick: float = 0.0
    """The approximate events per tick, used to refuse an oversized run before it starts."""
    at_once: int = 0
    """The most events at one instant, used for the same check."""
    sizes: Sequence[int] = ()
    """For arrivals: every size that can occur."""
    notes: Sequence[str] = ()
    """What the user should know about the input."""
    has_deadlines: bool = False
    """Whether any packet has its own deadline."""
    has_priorities: bool = False
    """Whether any packet has a priority."""
    has_dependencies: bool = False
    """Whether any packet comes after another. If so, every event has the field `BACK`."""
    entry_times: Sequence[int] = ()
    """For a script: the time of each entry, in the order listed, so a missed one can be named."""

    @property
    def labelled(self) -> bool:
        return self.has_deadlines or self.has_priorities


def labels_among(arrivals: Sequence[Event]) -> dict[str, Any]:
    """The fields of a `Source` that say what these arrivals have beyond a time and a size."""
    labelled = [arrival for arrival in arrivals if len(arrival) > 2]
    return {
        "has_deadlines": any(arrival[2] != NEVER for arrival in labelled),
        "has_priorities": any(arrival[3] for arrival in labelled),
        "has_dependencies": any(len(arrival) > BACK for arrival in labelled),
    }


def distance_back(number: int, after: int, count: int | None = None) -> int:
    """The field `BACK` of packet `number`, which comes after packet `after`.

    `count` is the number of packets, if that is known. Raises `ValueError`.
    """
    if 0 <= after < number:
        return number - after
    if after == number:
        problem = "itself"
    elif after < 0 or (count is not None and after >= count):
        problem = f"packet {after}, which does not exist"
    else:
        problem = f"packet {after}, which is later"
    raise ValueError(
        f"packet {number} cannot come after {problem}; name an earlier one, counting from 0"
    )
