"""Generated arrivals."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Annotated

import msgspec

from emulator.errors import BadKeyError
from emulator.link.agenda import Event
from emulator.link.lengths import Count, Length, Lengths, Priority
from emulator.link.timebase import NEVER, Period, Ratio, Time
from emulator.link.units import counted
from emulator.scenario.keys import list_of, or_false
from emulator.scenario.source import Source, SourceContext, times_to_carry

from .chance import poisson_times, weighted

Weights = list[Annotated[float, msgspec.Meta(ge=0, le=1e12)]]
Deadlines = Annotated[list[int | None], list_of(Annotated[int | None, or_false(Period)])]

_LONGEST_GAP_TICKS = 2**200
"""Far beyond any run."""
_SATURATING_LOAD = Fraction(9, 8)
"""12.5% more than the link can carry, so that mgreedy reaches its backlog threshold."""
_PACKETS_PER_SUPPLY = 8
"""Saturated arrivals come each time that the link could have carried this many of the longest."""


def _sizes(context: SourceContext, lengths: list[int] | None) -> list[int]:
    if not (lengths or context.lengths):
        raise BadKeyError("lengths", "missing; give a list such as [100, 800], here or in [link]")
    return lengths or list(context.lengths)


def _labels(
    count: int, deadlines: list[int | None] | None, priorities: list[int] | None
) -> list[tuple[int, int]]:
    """The deadline and priority for each of the lengths; empty if none has either."""
    for key, values in (("deadlines", deadlines), ("priorities", priorities)):
        if values is not None and len(values) != count:
            raise BadKeyError(key, f"give {counted(count, 'value')}, one for each length")
    if not (any(deadlines or ()) or any(priorities or ())):
        return []
    allowed = [deadline or NEVER for deadline in deadlines] if deadlines else [NEVER] * count
    return list(zip(allowed, priorities or [0] * count, strict=True))


def poisson_arrivals(
    context: SourceContext,
    *,
    load: Ratio | None = None,
    mean_gap: Period | None = None,
    lengths: Lengths | None = None,
    weights: Weights | None = None,
    deadlines: Deadlines | None = None,
    priorities: list[Priority] | None = None,
) -> Source:
    """Independent arrivals with a mix of lengths."""
    sizes = _sizes(context, lengths)
    shares = [1.0] * len(sizes) if weights is None else weights
    if len(shares) != len(sizes) or not sum(shares):
        wanted = counted(len(sizes), "value")
        raise BadKeyError("weights", f"give {wanted}, one for each length, not all 0")
    if (load is None) == (mean_gap is None):
        raise BadKeyError("load", 'give either load, such as 0.8, or mean_gap, such as "1ms"')
    labels = _labels(len(sizes), deadlines, priorities)
    gap = Fraction(mean_gap or 0)
    if load is not None:
        pairs = zip(sizes, map(Fraction, shares), strict=True)
        mean_size = sum(size * share for size, share in pairs) / Fraction(sum(shares))
        gap = mean_size * context.timebase.per_byte / load
        if not context.timebase.per_ns <= gap < _LONGEST_GAP_TICKS:
            raise BadKeyError("load", "gives a mean gap under 1 ns or beyond any run")

    def events() -> Iterator[Event]:
        times = poisson_times(context.rng("arrival times"), float(gap), context.timebase)
        rng = context.rng("arrival lengths")
        if not labels:
            return zip(times, weighted(rng, sizes, shares), strict=False)
        kinds = weighted(rng, list(range(len(sizes))), shares)
        return ((time, sizes[i], *labels[i]) for time, i in zip(times, kinds, strict=False))

    return Source(
        events,
        per_tick=float(1 / gap),
        sizes=sizes,
        has_deadlines=any(deadlines or ()),
        has_priorities=any(priorities or ()),
    )


def periodic_arrivals(
    context: SourceContext, *, period: Period, lengths: Lengths | None = None, start: Time = 0
) -> Source:
    """One packet every period, taking the lengths in turn."""
    sizes = _sizes(context, lengths)
    return Source(
        lambda: zip(itertools.count(start, period), itertools.cycle(sizes)),
        per_tick=1 / period,
        sizes=sizes,
    )


def burst_arrivals(
    context: SourceContext,
    *,
    count: Count,
    lengths: Lengths | None = None,
    period: Period | None = None,
    start: Time = 0,
) -> Source:
    """Some packets of each length at one instant, once or every period."""
    sizes = _sizes(context, lengths)

    def events() -> Iterator[Event]:
        times = itertools.count(start, period) if period else [start]
        for time in times:
            for _ in range(count):
                for size in sizes:
                    yield time, size

    at_once = count * len(sizes)
    return Source(events, per_tick=at_once / period if period else 0, at_once=at_once, sizes=sizes)


def video_arrivals(
    context: SourceContext,
    *,
    period: Period,
    key_every: Count,
    key_bytes: Count,
    frame_bytes: Count,
    layers: Annotated[int, msgspec.Meta(ge=1, le=8)] = 1,
    length: Length = 1200,
    deadline: Period | None = None,
) -> Source:
    """Frames in packets: each key frame stands alone, and the others need an earlier frame."""
    cycle = 2 ** (layers - 1)

    def events() -> Iterator[Event]:
        number = 0  # of the next packet
        last_packets: dict[int, int] = {}  # of the latest frame at each place in the cycle
        for index, time in enumerate(itertools.count(0, period)):
            frame = index % key_every
            # With three layers, frames 1 to 4 need the frame that is 1, 2, 1 and 4 before them.
            step = math.gcd(frame, cycle)
            priority = step.bit_length() - 1
            if frame == 0:
                size = key_bytes
                back = 0
            else:
                size = frame_bytes
                back = number - last_packets[(frame - step) % cycle]
            for offset in range(0, size, length):
                yield time, min(length, size - offset), deadline or NEVER, priority, back
                number += 1
                back = 1  # a frame's other packets each need the one before
            last_packets[frame % cycle] = number - 1

    frame_sizes = (key_bytes, frame_bytes) if key_every > 1 else (key_bytes,)
    sizes = []
    for frame_size in frame_sizes:
        sizes.append(min(frame_size, length))
        if frame_size % length:
            sizes.append(frame_size % length)
    in_key = -(-key_bytes // length)
    in_frame = -(-frame_bytes // length)
    return Source(
        events,
        per_tick=(in_key + (key_every - 1) * in_frame) / (key_every * period),
        at_once=max(in_key, in_frame),
        sizes=sizes,
        has_deadlines=deadline is not None,
        has_priorities=layers > 1,
        has_dependencies=True,
    )


def saturated_arrivals(context: SourceContext, *, lengths: Lengths | None = None) -> Source:
    """More of every length than the link can carry."""
    # Packets arrive on a fixed schedule. Replacing them only as they leave would let a slow policy
    # limit the optimum too.
    sizes = _sizes(context, lengths)
    timebase = context.timebase
    step_bytes = _PACKETS_PER_SUPPLY * max(sizes)
    step = step_bytes * timebase.per_byte
    supply = step_bytes * max(timebase.speedup, Fraction(1)) * _SATURATING_LOAD
    initial_supply = supply + len(sizes) * max(sizes)

    def events() -> Iterator[Event]:
        supplied = dict.fromkeys(sizes, 0)
        for index, time in enumerate(times_to_carry(context, step_bytes)):
            total = math.ceil(initial_supply + index * supply)
            for size, before in supplied.items():
                supplied[size] = -(-total // size)
                yield from itertools.repeat((time, size), supplied[size] - before)

    packets_per_byte = sum(1 / size for size in sizes)
    return Source(
        events,
        per_tick=float(supply) * packets_per_byte / step,
        at_once=int(initial_supply * packets_per_byte),
        sizes=sizes,
    )
