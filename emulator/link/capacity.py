"""What a link whose rate changes can carry: converts link times to the work done by then, and back.

Work is rate times time. Each function walks the steps of the rate once, so it holds none of them in
memory.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from emulator.link.timebase import NEVER, Timebase
from emulator.link.timeline import Timeline


def work_per_byte(timebase: Timebase) -> int:
    """The work that it takes to send one byte, at speed-up 1."""
    return timebase.per_byte * timebase.rate.numerator


def _spans(timebase: Timebase, timeline: Timeline) -> Iterator[tuple[int, int, int, int]]:
    """The start and end of each span of one rate, the work before it, and its work per tick."""
    start = 0
    before = 0
    per_tick = timebase.rate.numerator
    for end, rate in chain(timeline.steps("rate"), [(NEVER, 0)]):
        yield start, end, before, per_tick
        before += (end - start) * per_tick
        start = end
        per_tick = rate * timebase.rate.denominator


def work_by(timebase: Timebase, timeline: Timeline, times: Iterable[int]) -> Iterator[int]:
    """The work done by each of these times, which are in order."""
    spans = _spans(timebase, timeline)
    start, end, before, per_tick = next(spans)
    for time in times:
        while time > end:
            start, end, before, per_tick = next(spans)
        yield before + (time - start) * per_tick


def times_of(
    timebase: Timebase, timeline: Timeline, amounts: Iterable[int], until: int = NEVER
) -> Iterator[int]:
    """The first tick by which each amount of work is done. It looks no further than `until`."""
    spans = _spans(timebase, timeline)
    start, end, before, per_tick = next(spans)
    for work in amounts:
        while work > before + (end - start) * per_tick:
            if end >= until:
                return
            start, end, before, per_tick = next(spans)
        if work > before:
            yield start - (before - work) // per_tick  # the division rounds the time up
        else:
            yield start
