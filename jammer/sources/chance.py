"""Random times.

Everything is derived from uniform draws, because numpy's other distributions may change between
releases. Times are rounded to whole nanoseconds, not ticks, because the tick depends on the
speed-up, and changing that must not move an event.

numpy is imported late, so that the sources that draw nothing start quickly.
"""

from collections.abc import Iterator
from itertools import accumulate, chain, repeat
from typing import TYPE_CHECKING

from emulator.link.timebase import Timebase

if TYPE_CHECKING:
    from numpy.random import Generator

_BATCH = 1024
_LONGEST_NS = 2.0**62
"""A longer wait is cut to this, so that it fits a 64-bit integer."""


def exponential(rng: "Generator", mean: float, timebase: Timebase) -> Iterator[int]:
    """Endless waiting times in ticks, with a mean of `mean` ticks."""
    import numpy as np

    def batch(_: None) -> list[int]:
        ns = np.log1p(-rng.random(_BATCH)) * (-mean / timebase.per_ns)
        whole: list[int] = np.rint(np.minimum(ns, _LONGEST_NS)).astype(np.int64).tolist()
        return whole if timebase.per_ns == 1 else [gap * timebase.per_ns for gap in whole]

    return chain.from_iterable(map(batch, repeat(None)))


def poisson_times(rng: "Generator", mean: float, timebase: Timebase) -> Iterator[int]:
    return accumulate(exponential(rng, mean, timebase))


def weighted(rng: "Generator", values: list[int], weights: list[float]) -> Iterator[int]:
    """Endless draws from `values`."""
    import numpy as np

    edges = np.cumsum(weights)[:-1] / sum(weights)
    options = np.array(values)

    def batch(_: None) -> list[int]:
        drawn: list[int] = options[np.searchsorted(edges, rng.random(_BATCH), "right")].tolist()
        return drawn

    return chain.from_iterable(map(batch, repeat(None)))
