"""The adversary that limits every online policy to a relative throughput of gamma."""

from typing import Annotated

import msgspec

from emulator.errors import BadKeyError
from emulator.link.adversary import Adversary, Attempt, Controls
from emulator.link.lengths import Length, hardest_pair

Pair = Annotated[list[Length], msgspec.Meta(min_length=2, max_length=2)]

_LARGEST_STOCK = 65_536


class TwoLength(Adversary):
    """Punishes whichever of two lengths the sender opens a phase with."""

    supplies_arrivals = True

    def __init__(self, link: Controls, *, pair: Pair | None = None) -> None:
        super().__init__(link)
        if len(link.lengths) < 2:
            raise BadKeyError("name", "two-length needs at least two lengths in link.lengths")
        self._short, self._long = sorted(pair or hardest_pair(link.lengths))
        if self._short == self._long or not {self._short, self._long} <= set(link.lengths):
            raise BadKeyError("pair", f"give two different lengths of {list(link.lengths)}")
        self._phase_end = 0
        self._stock = 2
        link.arrive(0, self._long, self._stock)

    def attempt(self, attempt: Attempt) -> None:
        if attempt.start >= self._phase_end:
            self._open_phase(attempt)
        if attempt.length == self._long and attempt.end <= self._phase_end:
            self.link.arrive(attempt.end, self._long)

    def _open_phase(self, attempt: Attempt) -> None:
        per_byte = self.link.timebase.per_byte
        soon = attempt.start + 1
        if attempt.length == self._long:
            shorts = (self._long - 1) // self._short
            self.link.arrive(soon, self._short, shorts)
            # If a byte takes one tick, the jam must come before these are through, or the long
            # packet would be too. The optimum then sends the short ones of an earlier phase.
            long_ends = max(attempt.end, attempt.start + self._long * per_byte)
            self._phase_end = min(soon + shorts * self._short * per_byte, long_ends - 1)
        else:
            self.link.arrive(soon, self._long)  # replaces the one that the optimum now sends
            self._phase_end = max(soon, self._phase_end + self._long * per_byte)
        self.link.jam(self._phase_end)

    def idle(self, now: int) -> None:
        """The policy waits for a backlog of unknown size: double it until the policy wakes."""
        if self._stock < _LARGEST_STOCK:
            self.link.arrive(now + 1, self._long, self._stock)
            self._stock *= 2
