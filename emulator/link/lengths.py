"""Facts about a set of packet lengths."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Annotated

import msgspec

from emulator import limits

Length = Annotated[int, msgspec.Meta(ge=1, le=limits.PACKET_BYTES)]
Lengths = Annotated[list[Length], msgspec.Meta(min_length=1, max_length=limits.DISTINCT_LENGTHS)]
Count = Annotated[int, msgspec.Meta(ge=1, le=limits.EVENTS)]
Priority = Annotated[int, msgspec.Meta(ge=-limits.PRIORITY, le=limits.PRIORITY)]


def divisible(lengths: Sequence[int]) -> bool:
    """Whether each length divides the next."""
    return all(long % short == 0 for short, long in pairwise(lengths))


def hardest_pair(lengths: Sequence[int]) -> tuple[int, int]:
    """The short and long length that determine `gamma`.

    They are the pair in which the short packets that fit in one long packet cover the smallest
    share of it. `lengths` must be ascending.
    """
    best = lengths[0], lengths[-1]
    covered = lengths[-1] // lengths[0] * lengths[0]  # of the best pair's long length
    for short in lengths:
        # Within one multiple of `short`, the longest length leaves the most uncovered.
        index = bisect_left(lengths, short) + 1
        while index < len(lengths):
            whole = lengths[index] // short * short
            if whole * best[1] >= covered * (whole + short):
                break
            index = bisect_left(lengths, whole + short)
            if whole * best[1] < covered * lengths[index - 1]:
                best, covered = (short, lengths[index - 1]), whole
    return best


def gamma(lengths: Sequence[int]) -> Fraction:
    """The most relative throughput that an online policy can guarantee at speed-up 1."""
    if len(lengths) < 2:
        return Fraction(1)
    short, long = hardest_pair(lengths)
    covered = long // short * short
    return Fraction(covered, covered + long)


class Padding(dict[int, int]):
    """Maps a packet's size to its length on the link; one that is too long raises `KeyError`."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self._lengths = lengths

    def __missing__(self, size: int) -> int:
        index = bisect_left(self._lengths, size)
        if not self._lengths:
            self[size] = max(size, 1)  # an empty datagram must still take time
        elif index < len(self._lengths):
            self[size] = self._lengths[index]
        else:
            raise KeyError(size)
        return self[size]
