"""A run told in words, for `--events`: a line for each thing that happens, in link time."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from emulator.link.timebase import Timebase

Words = tuple[str, str]
"""The kind of an event in one word, and the rest of its line."""

_FINE_RATE = 100_000_000
"""Above this many bits a second, a microsecond is too coarse to tell packets apart."""
_KIND_WIDTH = len("delivery")


class _Entry(NamedTuple):
    """One line of a story, before it is put into words."""

    seconds: Fraction
    direction: str
    words: Callable[[], Words]


class Story:
    """Collects the lines of one process, for one direction or both, until they are taken."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._decimals = 3  # of a millisecond
        self._has_return = False

    def voice(self, timebase: Timebase, *, returning: bool) -> "Voice":
        """For the events of one direction. Ask for all voices before anything is told."""
        self._has_return |= returning
        if timebase.rate * timebase.speedup > _FINE_RATE:
            self._decimals = 6
        return Voice(self, timebase.per_second, "return" if returning else "forward")

    def show_time(self, seconds: Fraction) -> str:
        """Always in milliseconds, so that the times of all lines can be compared at a glance."""
        whole, part = divmod(round(seconds * 1000 * 10**self._decimals), 10**self._decimals)
        return f"{whole}.{part:0{self._decimals}d} ms"

    def add(self, entry: _Entry) -> None:
        self._entries.append(entry)

    def take(self) -> str:
        """The lines since the last call, in order of time."""
        entries = self._entries
        self._entries = []
        # An expiry is noticed after its time. The sort is stable, so ties keep the link's order.
        entries.sort(key=lambda entry: entry.seconds)
        return "".join(map(self._line, entries))

    def _line(self, entry: _Entry) -> str:
        kind, text = entry.words()
        time = self.show_time(entry.seconds).rjust(len("00000. ms") + self._decimals)
        direction = f"{entry.direction:<7}  " if self._has_return else ""
        return f"{time}  {direction}{kind:<{_KIND_WIDTH}}  {text}\n"


class Voice:
    """Adds the lines of one direction to a story. Times are in that direction's ticks."""

    def __init__(self, story: Story, ticks_per_second: int, direction: str) -> None:
        self._story = story
        self._ticks_per_second = ticks_per_second
        self._direction = direction

    def show(self, time: int) -> str:
        return self._story.show_time(Fraction(time, self._ticks_per_second))

    def tell(self, time: int, kind: str, text: str) -> None:
        self.tell_later(time, lambda: (kind, text))

    def tell_later(self, time: int, words: Callable[[], Words]) -> None:
        """For an event whose outcome is settled only by the time that the lines are taken."""
        self._story.add(_Entry(Fraction(time, self._ticks_per_second), self._direction, words))
