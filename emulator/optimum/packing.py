"""Good plans, made gap by gap."""

import time
from bisect import bisect_right, insort
from collections.abc import Callable

import numpy as np

from emulator.optimum.duality import SCALE
from emulator.optimum.knapsack import Knapsacks
from emulator.optimum.prices import Prices
from emulator.optimum.problem import Plan, Problem

Choose = Callable[[int, int, list[int], list[int]], int]
"""Given the gap, the room, the counts by kind and the waiting kinds that fit: the kind to send."""

_WIDEST_TABLE = 16_384
_HORIZON_PACKETS = 3
"""The end of a gap is planned for once it is within this many of the longest packets."""
_PRICE_STEPS = 64
"""Prices are rounded to this many steps of the length, so similar ones share cache entries."""
_PRICE_NUDGE = 2
"""By how many of those steps the length of its queue moves a price."""
_TIE_BREAK_SCALE = 1024
"""Values are scaled by this, so that a charge of 1 for each packet only breaks ties."""
_LONG_QUEUE = 12
"""A length's price is lowered while more than this many packets wait, and raised otherwise."""


def pack(problem: Problem, choose: Choose | None = None) -> Plan:
    """Fill each gap in turn; by default with the longest packet that fits."""
    lengths: list[int] = problem.lengths.tolist()
    arrivals = zip(problem.gap.tolist(), problem.room.tolist(), problem.kind.tolist(), strict=True)
    no_more = (len(problem.capacity), 0, 0)
    next_gap, next_room, next_kind = next(arrivals, no_more)
    counts = [0] * len(lengths)
    waiting: list[int] = []
    kinds = []
    gaps = []
    for gap, room in enumerate(problem.capacity.tolist()):
        while True:
            while next_gap == gap and next_room >= room:
                if not counts[next_kind]:
                    insort(waiting, next_kind)
                counts[next_kind] += 1
                next_gap, next_room, next_kind = next(arrivals, no_more)
            fitting = bisect_right(waiting, bisect_right(lengths, room) - 1)
            if not fitting:
                if next_gap != gap:
                    break
                room = next_room
                continue
            kind = waiting[fitting - 1]
            if choose is not None and fitting > 1:
                kind = choose(gap, room, counts, waiting[:fitting])
            counts[kind] -= 1
            if not counts[kind]:
                del waiting[bisect_right(waiting, kind) - 1]
            room -= lengths[kind]
            kinds.append(kind)
            gaps.append(gap)
    return problem.plan_from_sequence(np.array(kinds, np.int64), np.array(gaps, np.int64))


def by_knapsack(problem: Problem, prices: Prices | None, deadline: float) -> Choose:
    """Send what belongs to the most valuable filling of the gap; past the deadline, the longest.

    At the best prices several fillings tie, and only the right mix of them is good. Feedback finds
    that mix: a length becomes a little cheaper while its queue is long, and dearer while short.
    """
    lengths: list[int] = problem.lengths.tolist()
    horizon = min(_HORIZON_PACKETS * lengths[-1], _WIDEST_TABLE)
    shares = np.zeros((1, len(lengths)), np.int64)
    block = [0] * len(problem.capacity)
    if prices is not None:
        rounded = (_PRICE_STEPS * prices.prices // SCALE + problem.lengths // 2) // problem.lengths
        shares, inverse = np.unique(rounded, axis=0, return_inverse=True)
        block = inverse.ravel()[prices.block].tolist()
    priced: list[list[int]] = shares.tolist()
    cache: dict[tuple[object, ...], int] = {}

    def choose(gap: int, room: int, counts: list[int], fitting: list[int]) -> int:
        share = priced[block[gap]]
        room = min(room, horizon + 1)
        stock = [min(counts[kind], room // lengths[kind]) for kind in fitting]
        adjusted = []
        for kind in fitting:
            if share[kind]:
                nudge = _PRICE_NUDGE if counts[kind] <= _LONG_QUEUE else -_PRICE_NUDGE
                adjusted.append(min(share[kind] + nudge, _PRICE_STEPS - 1))
            else:
                adjusted.append(0)
        key = (room, *fitting, *stock, *adjusted)
        if (known := cache.get(key)) is not None:
            return known
        if time.monotonic() > deadline:
            return fitting[-1]
        if room > horizon:  # the gap's end is too far off, so send the longest of the cheapest
            kind = min(zip(adjusted, fitting, strict=True), key=lambda pair: (pair[0], -pair[1]))[1]
        else:
            sizes = [lengths[kind] for kind in fitting]
            # The -1 per packet breaks ties towards fewer packets, saving short ones for later.
            values = np.array([sizes]) * (_PRICE_STEPS - np.array(adjusted)) * _TIE_BREAK_SCALE - 1
            contents = Knapsacks(sizes, stock, values, room).contents(room)
            kind = max(kind for kind, count in zip(fitting, contents, strict=True) if count)
        cache[key] = kind
        return kind

    return choose
