"""Knapsacks for every capacity up to a limit, and for several sets of values at once."""

from collections.abc import Sequence

import numpy as np

from emulator.arrays import Ints


class Knapsacks:
    """Solves a set of knapsacks for each row of `values`, taking at most `stock` of each length."""

    def __init__(self, lengths: Sequence[int], stock: Sequence[int], values: Ints, limit: int):
        self._kinds = len(lengths)
        self.best = np.zeros((len(values), limit + 1), np.int64)
        """The highest value, by set and capacity."""
        self._steps = []
        for kind, length in enumerate(lengths):
            left = min(stock[kind], limit // length)
            count = 1
            while left:  # binary splitting: bundles of 1, 2, 4, ... add up to any count
                count = min(count, left)
                size = count * length
                with_it = self.best[:, : limit + 1 - size] + count * values[:, kind, None]
                taken = with_it > self.best[:, size:]
                np.maximum(self.best[:, size:], with_it, out=self.best[:, size:])
                self._steps.append((kind, count, size, taken))
                left -= count
                count *= 2

    def contents(self, capacity: int) -> list[int]:
        """How many of each length the best knapsack of the first set holds."""
        counts = [0] * self._kinds
        for kind, count, size, taken in reversed(self._steps):
            if capacity >= size and taken[0, capacity - size]:
                counts[kind] += count
                capacity -= size
        return counts

    def totals(self, sets: Ints, capacities: Ints, repeats: Ints) -> Ints:
        """The contents of many knapsacks, each `repeats` times, added up by set."""
        totals = np.zeros((len(self.best), self._kinds), np.int64)
        for kind, count, size, taken in reversed(self._steps):
            holds = (capacities >= size) & taken[sets, np.maximum(capacities - size, 0)]
            np.add.at(totals[:, kind], sets, np.where(holds, repeats * count, 0))
            capacities = np.where(holds, capacities - size, capacities)
        return totals
