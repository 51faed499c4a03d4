"""A jammer for tests: it breaks exactly the attempts that it is told to."""

from fractions import Fraction
from typing import Literal

from emulator.errors import BadKeyError
from emulator.link.adversary import Adversary, Attempt, Controls, breaking_time
from emulator.link.lengths import Count, Length
from emulator.link.timebase import Ratio, Time


class Chosen(Adversary):
    """Jams the first few attempts, every nth, or all of one length."""

    def __init__(
        self,
        link: Controls,
        *,
        first: Count | None = None,
        every: Count | None = None,
        length: Length | None = None,
        at: Ratio = Fraction(1, 2),
        duration: Time = 0,
        direction: Literal["forward", "return"] = "forward",
    ) -> None:
        super().__init__(link)
        if first is None and every is None and length is None:
            raise BadKeyError("name", "chosen needs one or more of first, every and length")
        lengths = link.lengths if direction == "forward" else link.return_lengths
        if lengths is None:
            raise BadKeyError("direction", "no return link is jammed; add [return] or --both-ways")
        if length is not None and lengths and length not in lengths:
            raise BadKeyError("length", f"no packet has it; use one of {list(lengths)}")
        if at >= 1:
            raise BadKeyError("at", "give a share of the attempt between 0 and 1, such as 0.5")
        self._first = first
        self._every = every or 1
        self._length = length
        self._at = at
        self._duration = duration
        self._direction = direction
        self._seen = 0

    def attempt(self, attempt: Attempt) -> None:
        if self._direction == "forward":
            self._consider(attempt)

    def return_attempt(self, attempt: Attempt) -> None:
        if self._direction == "return":
            self._consider(attempt)

    def _consider(self, attempt: Attempt) -> None:
        if self._length is not None and attempt.length != self._length:
            return
        self._seen += 1
        if self._seen % self._every == 0 and (self._first is None or self._seen <= self._first):
            into = int((attempt.end - attempt.start) * self._at)
            self.link.jam(breaking_time(attempt, into), self._duration)
