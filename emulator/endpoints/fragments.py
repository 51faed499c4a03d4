"""How finely an attempt's bytes are paced."""

from emulator.link.timebase import Timebase

SMALL_FRAGMENT = 1100
"""Fits a datagram of any path, with an ATTEMPT before it and a COMPLETION after."""
_LEAST_FRAGMENT = 16


def fragment_bytes(timebase: Timebase) -> int:
    """A small fragment, but no more than 5 ms of link time and no less than 0.5 ms.

    A fragment costs a wake-up, so on a fast link most packets should be just one.
    """
    per_second = timebase.per_second // timebase.per_sent_byte
    return max(_LEAST_FRAGMENT, per_second // 2000, min(SMALL_FRAGMENT, per_second // 200))
