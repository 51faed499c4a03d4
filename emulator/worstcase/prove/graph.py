"""The game between a policy and the adversary within one stage, as a graph.

A node is a situation together with the *slack*: the time since the last jam that the optimum has
not used yet. At each node the adversary lets some packets arrive, and then either lets the policy's
attempt through or jams it just before its end. Sizes are in units of the lengths' greatest common
divisor, and times in ticks of which a unit takes a whole number at either speed.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from emulator import limits
from emulator.arrays import Ints
from emulator.worstcase.prove.situations import IDLES, Situations, too_large


@dataclass(frozen=True)
class Stage:
    """The rules of one stage: which packets the adversary has, and which it gets credit for.

    Each field lists *kinds*, which are indices into the lengths.
    """

    plentiful: tuple[int, ...]
    """The kinds whose counts stay at the cap."""
    optimum_sends: tuple[int, ...]
    """The kinds that the optimum sends, as much as fits."""
    credited: tuple[int, ...]
    """The kinds of which the optimum will send as many as the policy does, at some other time."""
    absent: tuple[int, ...] = ()
    """The kinds of which no packet waits or arrives."""


def sums_of(sizes: list[int], limit: int) -> list[bool]:
    """For each total up to the limit, whether packets of these sizes add up to it."""
    reached = [True]
    for total in range(1, limit + 1):
        reached.append(any(size <= total and reached[total - size] for size in sizes))
    return reached


class Graph:
    """The graph of one stage. It has a row for each of the policy's situations in that stage."""

    def __init__(self, situations: Situations, stage: Stage, speedup: Fraction) -> None:
        machine = situations.machine
        counts = situations.counts
        self.stage = stage
        self.unit = math.gcd(*machine.lengths)
        self.sizes = [length // self.unit for length in machine.lengths]
        pinned = list(stage.plentiful)
        absent = list(stage.absent)
        inside = (counts[:, pinned] == np.array(machine.caps)[pinned]).all(1)
        self.situation = np.flatnonzero(inside & ~counts[:, absent].any(1))
        self.counts = counts[self.situation]
        self.kind = situations.kind[self.situation]
        self.idles = bool((self.kind == IDLES).any())
        if not self.idles:
            self._link_rows(situations)
            self._tabulate_slack(situations, speedup)

    def _link_rows(self, situations: Situations) -> None:
        """Find the row that follows each row after a delivery, a jam, and each kind of arrival."""
        row_of = np.full(len(situations.kind), -1)
        row_of[self.situation] = np.arange(len(self.situation))
        delivered = situations.after_delivery[self.situation]
        for kind in self.stage.plentiful:  # another packet takes its place at once
            delivered = situations.after_arrival[delivered, kind]
        self.after_delivery = row_of[delivered]
        self.after_jam = row_of[situations.after_jam[self.situation]]
        free = set(range(len(self.sizes))) - {*self.stage.plentiful, *self.stage.absent}
        self.after_arrival = row_of[situations.after_arrival[self.situation][:, sorted(free)]]
        totals = self.counts.sum(1)
        self.fullest_first = [np.flatnonzero(totals == n) for n in np.unique(totals)[::-1]]

    def _tabulate_slack(self, situations: Situations, speedup: Fraction) -> None:
        """Tabulate how the optimum can spend its slack.

        The slack stays below `width`, the time of the longest basic size: once that much has built
        up, the optimum must spend some.
        """
        usable = [self.sizes[kind] for kind in self.stage.optimum_sends]
        per_unit, per_sent_unit = speedup.numerator, speedup.denominator
        if self.sizes[-1] * max(per_unit, per_sent_unit) > limits.PROOF_TICKS:
            raise too_large(situations.machine, f"over {limits.PROOF_TICKS:,} steps of time")
        # A size is basic if no smaller ones add up to it. The others give the optimum nothing new.
        basic = [size for i, size in enumerate(usable) if not sums_of(usable[:i], size)[size]]
        self.width = basic[-1] * per_unit
        if len(self.situation) * self.width > limits.PROOF_NODES:
            raise too_large(situations.machine, f"over {limits.PROOF_NODES:,} nodes in one graph")
        takes = np.array(self.sizes) * per_sent_unit
        reached = sums_of(basic, (self.width + int(takes[-1])) // per_unit)
        fits = np.maximum.accumulate(np.where(reached, np.arange(len(reached)), 0))
        slacks = np.arange(self.width)
        self.fits_in_slack: Ints = fits[slacks // per_unit]
        self.jam_credit: Ints = fits[(slacks + takes[:, None] - 1) // per_unit]
        """The credit for a jam, by kind and slack: what fits before the attempt's end."""

        def ways(total: int) -> list[int]:
            """The amounts that may be spent, from which no packet could be put off until later."""
            least = max((total - self.width) // per_unit + 1, 0)
            amounts = {n for n in range(least, total // per_unit + 1) if reached[n]}
            return sorted(n for n in amounts if all(n - size not in amounts for size in basic))

        options = [[ways(slack + int(time)) for slack in range(self.width)] for time in takes]
        most = max(len(some) for row in options for some in row)
        # Short lists of ways are padded with repeats, so that all fit one array.
        spent = np.array([[(some * most)[:most] for some in row] for row in options])
        self.spent: Ints = spent.transpose(2, 0, 1)
        """What the optimum sends when an attempt gets through, by option, kind and slack."""
        self.slack_after: Ints = slacks + takes[:, None] - self.spent * per_unit
        credited = self.stage.credited
        self.own_credit = np.array([n if j in credited else 0 for j, n in enumerate(self.sizes)])
