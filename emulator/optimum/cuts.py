"""Cutting planes: inequalities that whole fillings of a gap obey and fractional ones may break.

A *filling* is a count of packets for each length that together fit the gap.

With lengths 3, 5 and 8, a gap of 7 holds two short packets or one of 5, but the plain capacity
row would also allow one of 5 and two thirds of a short one. Cutting such points away is what lets
the solver close the bracket.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from emulator.arrays import Ints

_MOST_LENGTHS = 4
_MOST_FILLINGS = 24


def facets(lengths: list[int], capacity: int) -> list[tuple[Ints, int]]:
    """Weights and a limit for each facet of the fillings' convex hull; none if too costly."""
    fitting = [length for length in lengths if length <= capacity]
    if not 2 <= len(fitting) <= _MOST_LENGTHS:
        return []
    fillings = list(itertools.islice(_full_fillings(fitting, capacity), _MOST_FILLINGS + 1))
    if len(fillings) > _MOST_FILLINGS:
        return []
    # A facet passes through some fillings and is parallel to some axes. Try every such choice,
    # and get the plane's coefficients by cofactor expansion.
    kinds = len(fitting)
    points = np.array(fillings)
    spans = np.block([[points, np.full((len(points), 1), -1)], [np.eye(kinds, kinds + 1)]])
    chosen = spans[np.array(list(itertools.combinations(range(len(spans)), kinds)))]
    minors = [np.linalg.det(np.delete(chosen, axis, 2)) * (-1) ** axis for axis in range(kinds + 1)]
    planes = np.rint(minors).astype(np.int64).T
    planes = planes[planes[:, -1] != 0]
    # Reduce each plane to lowest terms with a positive limit, so that repeats can be dropped.
    divisors = np.sign(planes[:, -1]) * np.gcd.reduce(planes, 1)
    planes = np.unique(planes // divisors[:, None], axis=0)
    # The determinants were computed in floats, so check each plane exactly, in integers.
    valid = (planes >= 0).all(1) & ((planes[:, :-1] @ points.T).max(1) == planes[:, -1])
    return [(np.pad(plane[:-1], (0, len(lengths) - kinds)), plane[-1]) for plane in planes[valid]]


def _full_fillings(lengths: list[int], room: int) -> Iterator[list[int]]:
    """Every filling to which no shortest packet can be added."""
    if len(lengths) == 1:
        yield [room // lengths[0]]
        return
    for count in range(room // lengths[-1] + 1):
        for rest in _full_fillings(lengths[:-1], room - count * lengths[-1]):
            yield [*rest, count]
