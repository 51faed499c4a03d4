"""The order in which a hunt tries sets of faults, and how much of it has been covered.

A fault makes new packets, such as retries, and renumbers those that follow. So a set grows from a
smaller one that passed, by a fault on a later packet of that smaller set's own run.
"""

import random
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from itertools import chain, count, permutations
from typing import NamedTuple

from emulator.hunting.faults import LOSING, NO_FAULTS, Fault, Faults, Slot

_END_PACKETS = 12
"""Handshakes and teardowns are within this many packets of an end, so those are tried first."""
_RANDOM_SETS_PER_PACKET, _LARGEST_RANDOM_SET = 20, 16


class OutOf(NamedTuple):
    tried: int
    total: int


class Covered(NamedTuple):
    """The sets of faults with which the program passed."""

    singles: dict[str, OutOf]
    """By kind."""
    loss_pairs: OutOf
    other_pairs: OutOf
    larger_sets: int


class Plan:
    """Iterate over it, and tell `record` of each run that passes.

    It may give a set that has passed already. While it needs a set's run in order to go on, it
    gives that set again and again.
    """

    def __init__(self, kinds: Sequence[str], most_losses: int, seed: int) -> None:
        self._kinds, self._most, self._random = kinds, most_losses, random.Random(seed)
        self._later: dict[Faults, Sequence[Slot]] = {}  # the packets after the last fault
        self._by_size: dict[int, list[Faults]] = {}
        # Many faults make a long exchange, and random sets must reach to its end.
        self._latest_exchanges: deque[Sequence[Slot]] = deque(maxlen=10)

    def record(self, faults: Faults, slots: Sequence[Slot]) -> None:
        if faults not in self._later:
            hit = {fault.slot for fault in faults}
            last = max((index for index, slot in enumerate(slots) if slot in hit), default=-1)
            self._later[faults] = slots[last + 1 :]
            self._by_size.setdefault(len(faults), []).append(faults)
            self._latest_exchanges.append(slots)

    def has_passed(self, faults: Faults) -> bool:
        return faults in self._later

    def __iter__(self) -> Iterator[Faults]:
        clean = self._later[NO_FAULTS]
        inwards = [slot for pair in zip(clean, clean[::-1], strict=True) for slot in pair]
        slots = list(dict.fromkeys(inwards))
        ends, middle = slots[: 2 * _END_PACKETS], slots[2 * _END_PACKETS :]
        yield from self._singles(ends)
        yield from self._runs_of_losses(ends, min(self._most, 2))
        in_order = chain(
            self._runs_of_losses(ends, self._most),
            self._singles(middle),
            self._runs_of_losses(middle, self._most),
            self._pairs(slots, losses=True),
        )
        # A random set holds dozens of pairs, so it meets a bug long before that pair's own turn.
        at_random = self._random_sets(_RANDOM_SETS_PER_PACKET * len(slots))
        streams = [in_order, at_random, in_order, at_random, self._pairs(slots, losses=False)]
        while turn := [faults for stream in streams if (faults := next(stream, None))]:
            yield from turn

    def _singles(self, slots: Sequence[Slot]) -> Iterator[Faults]:
        return (frozenset([Fault(slot, kind)]) for kind in self._kinds for slot in slots)

    def _after(self, faults: Faults) -> Generator[Faults, None, Sequence[Slot]]:
        while faults not in self._later:
            yield faults
        return self._later[faults]

    def _runs_of_losses(self, slots: Sequence[Slot], longest: int) -> Iterator[Faults]:
        """A packet and the next few in its direction, which are often its retries."""
        runs = [[Fault(slot, "loss")] for slot in slots if "loss" in self._kinds]
        for _ in range(1, longest):
            shorter, runs = runs, []
            for run in shorter:
                following = Slot(run[-1].slot.direction, run[-1].slot.number + 1)
                if following in (yield from self._after(frozenset(run))):
                    runs.append([*run, Fault(following, "loss")])
                    yield frozenset(runs[-1])

    def _kinds_of_pairs(self, *, losses: bool) -> list[tuple[str, str]]:
        pairs = [(a, b) for a in self._kinds for b in self._kinds if (a == b == "loss") == losses]
        return [(a, b) for a, b in pairs if (a in LOSING) + (b in LOSING) <= self._most]

    def _pairs(self, slots: Sequence[Slot], *, losses: bool) -> Iterator[Faults]:
        """Faults that are close together come first."""
        firsts = [(Fault(s, a), b) for a, b in self._kinds_of_pairs(losses=losses) for s in slots]
        for distance in count():
            if not firsts:
                return
            nearer, firsts = firsts, []
            for first, kind in nearer:
                later = yield from self._after(frozenset([first]))
                if distance < len(later):
                    firsts.append((first, kind))
                    yield frozenset([first, Fault(later[distance], kind)])

    def _random_sets(self, draws: int) -> Iterator[Faults]:
        """Each has all the losses that it may, and other faults on up to a third of the packets."""
        losing = [kind for kind in self._kinds if kind in LOSING]
        others = [kind for kind in self._kinds if kind not in LOSING]
        for _ in range(draws):
            slots = max(self._latest_exchanges, key=len)
            losses = min(self._most, len(slots) // 2) if losing else 0
            size = losses + (len(slots) // 2 if others else 0)
            chosen = self._random.sample(slots, min(size, max(_LARGEST_RANDOM_SET, losses)))
            if len(chosen) > 2:
                yield frozenset(
                    Fault(slot, self._random.choice(losing if index < losses else others))
                    for index, slot in enumerate(chosen)
                )

    def covered(self) -> Covered:
        clean = self._later.get(NO_FAULTS, ())
        # Until a single fault has been tried, the clean run stands in for the packets after it.
        sizes = {
            first: len(self._later[alone]) if alone in self._later else len(clean) - index - 1
            for index, slot in enumerate(clean)
            for kind in self._kinds
            for first in [Fault(slot, kind)]
            for alone in [frozenset([first])]
        }
        singles = Counter(one.kind for (one,) in self._by_size.get(1, ()) if one in sizes)
        pairs = Counter(
            (first.kind, second.kind)
            for pair in self._by_size.get(2, ())
            for first, second in permutations(pair)
            if first in sizes and second.slot in self._later.get(frozenset([first]), ())
        )

        def tally(kinds: list[tuple[str, str]]) -> OutOf:
            total = sum(sizes[Fault(slot, first)] for first, _ in kinds for slot in clean)
            return OutOf(sum(pairs[both] for both in kinds), total)

        return Covered(
            {kind: OutOf(singles[kind], len(clean)) for kind in self._kinds},
            tally(self._kinds_of_pairs(losses=True)),
            tally(self._kinds_of_pairs(losses=False)),
            sum(len(sets) for size, sets in self._by_size.items() if size > 2),
        )
