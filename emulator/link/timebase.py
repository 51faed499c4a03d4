"""Link time: whole ticks, so that no float decides an outcome."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

from emulator import limits
from emulator.link import units

NEVER = 2**127
"""Later than any link time."""


class Timebase:
    """Converts between ticks, seconds and bytes on one link.

    The tick is the longest time that divides a nanosecond, the time to send a byte, and that time
    under the speed-up. All three are thus whole numbers of ticks.
    """

    def __init__(
        self, rate: Fraction, speedup: Fraction = Fraction(1), *, rate_is_mean: bool = False
    ) -> None:
        self.rate = rate
        """Bits per second, before the speed-up."""
        self.rate_is_mean = rate_is_mean
        """The link has only a trace, and `rate` is about the mean of that."""
        self.speedup = speedup
        byte_s = 8 / rate
        self.per_second = math.lcm(10**9, byte_s.denominator, (byte_s / speedup).denominator)
        self.per_ns = self.per_second // 10**9
        self.per_byte = int(byte_s * self.per_second)
        """Ticks that a byte takes at speed-up 1, as it does for the optimum."""
        self.per_sent_byte = int(byte_s / speedup * self.per_second)
        """Ticks that a byte takes when the sender sends it."""

    def ticks(self, seconds: Fraction) -> int:
        """The nearest tick."""
        return round(seconds * self.per_second)

    def ceil(self, ticks: int, other: "Timebase") -> int:
        """Convert `ticks` of `other` to this timebase, rounding up."""
        return -(-ticks * self.per_ns // other.per_ns)

    def floor(self, ticks: int, other: "Timebase") -> int:
        """Convert `ticks` of `other` to this timebase, rounding down."""
        return ticks * self.per_ns // other.per_ns

    def parse(self, value: object) -> int:
        """Ticks in a time such as "1.5ms" or "800B"."""
        seconds = units.seconds(value, 8 / self.rate)
        if abs(seconds) > limits.DURATION_SECONDS:
            raise ValueError(f"{value!r} is over the limit of 100 years")
        return self.ticks(seconds)

    def exact(self, ticks: int) -> str:
        """Text that `parse` reads back as the same tick."""
        ns, rest = divmod(ticks, self.per_ns)
        if rest:
            return f"{Fraction(ticks, self.per_second)}s"
        return f"{ns // 10**9}.{ns % 10**9:09d}".rstrip("0").rstrip(".") + "s"

    def show(self, ticks: int) -> str:
        """A rounded time for people."""
        return units.show_seconds(ticks / self.per_second)


@dataclass(frozen=True)
class Parsed:
    """An annotation of a parameter's type, which says how to read the value in a scenario."""

    parse: Callable[[Any, Timebase], object]


def read_time(value: object, timebase: Timebase) -> int:
    ticks = timebase.parse(value)
    if ticks < 0:
        raise ValueError(f"{value!r} is negative; give a time of 0 or more")
    return ticks


def _period(value: object, timebase: Timebase) -> int:
    ticks = timebase.parse(value)
    if ticks < timebase.per_ns:
        raise ValueError(f'{value!r} is too short; give a time of "1ns" or more')
    return ticks


Time = Annotated[int, Parsed(read_time)]
"""A parameter that the scenario writes like "20ms" and the code receives in ticks."""
Period = Annotated[int, Parsed(_period)]
Offset = Annotated[int, Parsed(lambda value, timebase: timebase.parse(value))]
Ratio = Annotated[Fraction, Parsed(lambda value, _: units.positive_ratio(value))]


NANOSECONDS = Timebase(Fraction(8))
"""The timebase of traces. A byte takes a whole second at this rate, so a tick is a nanosecond."""
