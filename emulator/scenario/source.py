"""What a source of arrivals or jams is given, and what it returns."""

import hashlib
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from emulator.model.agenda import Event
from emulator.model.timebase import Timebase


def stream(seed: int, purpose: str) -> np.random.Generator:
    """One random stream per purpose, so that changing the jams leaves the arrivals alone."""
    return np.random.Generator(np.random.PCG64([zlib.crc32(purpose.encode()), seed]))


def policy_seed(seed: int) -> int:
    """For `queue.rng`. The sender is told this, and a hash does not lead back to the run's seed."""
    return int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:16])


@dataclass(frozen=True)
class Setting:
    timebase: Timebase
    lengths: tuple[int, ...]
    """`link.lengths` as written; empty if the scenario leaves them to the arrivals."""
    duration: int | None
    """None in a tunnel that runs until it is stopped."""
    seed: int

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream at its beginning."""
        return stream(self.seed, purpose)


@dataclass(frozen=True)
class Source:
    events: Callable[[], Iterable[Event]]
    """Gives the same events, in order of time, on every call. They may never end."""
    per_tick: float = 0.0
    """About how many there are, so that too many can be refused before the run."""
    at_once: int = 0
    """The most that come at one instant, for the same purpose."""
    sizes: Sequence[int] = ()
    """For arrivals: every size that can occur."""
    notes: Sequence[str] = ()
    """What the user should know about the input."""
    has_deadlines: bool = False
    has_priorities: bool = False
    """For arrivals: whether some have one of their own."""

    @property
    def labelled(self) -> bool:
        return self.has_deadlines or self.has_priorities
