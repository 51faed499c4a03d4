"""The offline problem in small whole numbers.

A run is reduced to a sequence of *gaps* between jams, each with a capacity, and for each packet
the first gap that it can use and the *room* from its arrival to that gap's end. All are in
units of the lengths' greatest common divisor, rounded down, which loses nothing: packets sent
back to back, up to the end of a gap, take a whole number of units.

A *plan* gives each packet its gap, or -1. Within a gap, order of arrival is always best.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.arrays import INT64_SAFE, Ints
from emulator.link.history import PACKET, START, History, Rows

Plan = Ints


_EXACT_SUMS = 2**16
"""The largest room, in units, that `fillable` cuts down exactly."""


class Answer(NamedTuple):
    """What a solver has found: perhaps a plan, and a proven bound in units."""

    plan: Plan | None
    upper: int


class TooHardError(Exception):
    """A method has run out of time or memory. It never leaves this package."""


@dataclass(frozen=True)
class Problem:
    """A run without deadlines, as the capacity of each gap and the packets that could be sent."""

    unit: int
    """The size of one unit in bytes."""
    lengths: Ints
    """The distinct lengths in units, ascending."""
    capacity: Ints
    gap_start: Rows
    """When each gap starts, in ticks."""
    number: Ints
    """The packet's row in the history's arrivals.

    This array and those below have an entry for each packet that fits some gap, in order of
    availability.
    """
    kind: Ints
    """The packet's length, as an index into `lengths`."""
    gap: Ints
    room: Ints

    @property
    def sizes(self) -> Ints:
        return self.lengths[self.kind]

    def value(self, plan: Plan) -> int:
        return int(self.sizes[plan >= 0].sum())

    def plan_from_sequence(self, kinds: Ints, gaps: Ints) -> Plan:
        """The plan that sends these kinds in these gaps, each kind first in, first out."""
        plan = np.full(len(self.kind), -1)
        by_kind = np.argsort(self.kind, kind="stable")
        order = np.argsort(kinds, kind="stable")
        kinds = kinds[order]
        rank_in_kind = np.arange(len(kinds)) - np.searchsorted(kinds, kinds)
        first_of_kind = np.searchsorted(self.kind[by_kind], kinds)
        plan[by_kind[first_of_kind + rank_in_kind]] = gaps[order]
        return plan

    def plan_from_deliveries(self, history: History) -> Plan:
        """The policy's own deliveries as a plan. Valid only at a speed-up of at most 1."""
        deliveries = history.deliveries
        by_number = np.full(len(history.arrivals), -1)
        gaps = np.searchsorted(self.gap_start, deliveries[:, START], "right") - 1
        by_number[deliveries[:, PACKET].astype(np.int64)] = gaps
        return by_number[self.number]

    def schedule(self, plan: Plan, history: History) -> Rows:
        """The plan as attempts, each as early as it can be."""
        sent = np.flatnonzero(plan >= 0)
        sent = sent[np.lexsort((self.number[sent], plan[sent]))]
        numbers = self.number[sent]
        ticks = self.gap_start.dtype
        arrived, length = history.arrivals[numbers].astype(ticks).T
        takes = length * history.timebase.per_byte if len(sent) else length
        busy = np.cumsum(takes)
        ready = np.maximum(arrived, self.gap_start[plan[sent]])
        end = busy + np.maximum.accumulate(ready - (busy - takes))
        return np.stack([end - takes, end, numbers, length, np.ones_like(numbers)], axis=1)


def fillable(rooms: Ints, lengths: Ints) -> Ints:
    """Each room, cut down to the most that packets of these lengths can fill.

    A room above `_EXACT_SUMS` is only rounded down to a multiple of the lengths' common divisor.
    """
    limit = min(int(rooms.max(initial=0)), _EXACT_SUMS)
    # Subset sums as a bit set: bit n is set if some packets add up to exactly n.
    sums = 1
    mask = (2 << limit) - 1
    for length in lengths[lengths <= limit].tolist():
        while length <= limit:  # adding 1, 2, 4, ... packets at a time reaches every count
            extended = (sums << length) & mask
            is_a_sum = (sums >> length) & 1
            if is_a_sum and not extended & ~sums:
                break
            sums |= extended
            length *= 2
    bits = np.frombuffer(sums.to_bytes(limit // 8 + 1, "little"), np.uint8)
    reachable = np.unpackbits(bits, bitorder="little")[: limit + 1]
    best = np.maximum.accumulate(np.where(reachable, np.arange(limit + 1), 0))
    coarse: Ints = rooms - rooms % np.gcd.reduce(lengths)
    return np.where(rooms <= limit, best[np.minimum(rooms, limit)], coarse)


def problem_of(history: History) -> Problem:
    """Reduce a run to units, leaving out the gaps and packets that no schedule can use."""
    sizes = history.arrivals[:, 1].astype(np.int64)
    unit = int(np.gcd.reduce(sizes)) or 1
    sizes = sizes // unit
    per_unit = unit * history.timebase.per_byte
    latest = max(history.duration, per_unit, int(history.jams[:, 1].max(initial=0)))
    ticks = np.int64 if latest < INT64_SAFE else object
    times = history.arrivals[:, 0].astype(ticks)
    jams = history.jams.astype(ticks)
    starts = np.concatenate([np.zeros(1, ticks), jams[:, 1]])
    ends = np.concatenate([jams[:, 0], np.array([history.duration], ticks)])

    def units(span: Rows) -> Ints:
        # More room than all packets need is of no use, and might not fit 64 bits.
        return np.array(np.clip(span // per_unit, 0, int(sizes.sum())), np.int64)

    capacity = units(ends - starts)
    usable = capacity >= sizes.min(initial=INT64_SAFE)
    starts, ends = starts[usable], ends[usable]
    # One more gap, with no capacity, takes the packets that arrive after the last real one.
    capacity = np.append(capacity[usable], 0)
    gap = np.searchsorted(ends, times)
    room = np.minimum(capacity[gap], units(np.append(ends, np.zeros(1, ticks))[gap] - times))
    too_late = (room < sizes) & (gap < len(ends))
    gap = np.where(too_late, gap + 1, gap)
    room = np.where(too_late, capacity[gap], room)
    widest_ahead = np.maximum.accumulate(capacity[::-1])[::-1]
    number = np.flatnonzero(sizes <= widest_ahead[gap])
    number = number[np.lexsort((-room[number], gap[number]))]
    lengths, kind = np.unique(sizes[number], return_inverse=True)
    return Problem(unit, lengths, capacity[:-1], starts, number, kind, gap[number], room[number])
