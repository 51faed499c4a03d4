"""The order in which a hunt tries sets of faults, and how much of it has been covered.

A fault makes new packets, such as retries, and renumbers those that follow. So a set grows from a
smaller one that passed, by a fault on a later packet of that smaller set's own run.
"""

import random
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from itertools import chain, count, permutations, product
from typing import NamedTuple

from emulator.hunting.faults import LOSING, NO_FAULTS, Fault, Faults, Slot

_END_PACKETS = 12
"""Handshakes and teardowns are within this many packets of an end, so those are tried first."""
_RANDOM_SETS_PER_PACKET = 20
_LARGEST_RANDOM_SET = 16
"""Unless more losses than this are allowed."""
_REMEMBERED_EXCHANGES = 10
"""Many faults make a long exchange, and random sets must reach to its end. So they are drawn from
the longest of this many latest ones."""


class OutOf(NamedTuple):
    """How many sets of some class have been tried, out of all that there are."""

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
    """The sets of faults to try, in order.

    Iterate over it, and tell `record` of each run that passes. It may give a set that has passed
    already. While it needs a set's run in order to go on, it gives that set again and again.
    """

    def __init__(self, kinds: Sequence[str], most_losses: int, seed: int) -> None:
        self._kinds = kinds
        self._most_losses = most_losses
        self._random = random.Random(seed)
        self._later: dict[Faults, Sequence[Slot]] = {}
        """For each set that has passed, the packets of its run that came after its last fault."""
        self._by_size: dict[int, list[Faults]] = {}
        self._latest_exchanges: deque[Sequence[Slot]] = deque(maxlen=_REMEMBERED_EXCHANGES)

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
        # The first packet, the last, the second, the last but one, and so on.
        inwards = [slot for pair in zip(clean, clean[::-1], strict=True) for slot in pair]
        slots = list(dict.fromkeys(inwards))
        ends = slots[: 2 * _END_PACKETS]
        middle = slots[2 * _END_PACKETS :]
        yield from self._singles(ends)
        yield from self._runs_of_losses(ends, min(self._most_losses, 2))
        in_order = chain(
            self._runs_of_losses(ends, self._most_losses),
            self._singles(middle),
            self._runs_of_losses(middle, self._most_losses),
            self._pairs(slots, losses=True),
        )
        # A random set holds dozens of pairs, so it meets a bug long before that pair's own turn.
        at_random = self._random_sets(_RANDOM_SETS_PER_PACKET * len(slots))
        other_pairs = self._pairs(slots, losses=False)
        yield from _in_turn([in_order, at_random, in_order, at_random, other_pairs])

    def _singles(self, slots: Sequence[Slot]) -> Iterator[Faults]:
        return (frozenset([Fault(slot, kind)]) for kind in self._kinds for slot in slots)

    def _after(self, faults: Faults) -> Generator[Faults, None, Sequence[Slot]]:
        """Ask for this set until it has passed, and return the packets after its last fault."""
        while faults not in self._later:
            yield faults
        return self._later[faults]

    def _runs_of_losses(self, slots: Sequence[Slot], longest: int) -> Iterator[Faults]:
        """A packet and the next few in its direction, which are often its retries."""
        runs = [[Fault(slot, "loss")] for slot in slots if "loss" in self._kinds]
        for _ in range(1, longest):
            shorter = runs
            runs = []
            for run in shorter:
                last = run[-1].slot
                following = Slot(last.direction, last.number + 1)
                later = yield from self._after(frozenset(run))
                if following in later:
                    runs.append([*run, Fault(following, "loss")])
                    yield frozenset(runs[-1])

    def _kinds_of_pairs(self, *, losses: bool) -> list[tuple[str, str]]:
        """The kinds of a first and a second fault: two losses, or else any other two."""
        pairs = []
        for first, second in product(self._kinds, repeat=2):
            both_are_losses = first == second == "loss"
            lost = sum(kind in LOSING for kind in (first, second))
            if both_are_losses == losses and lost <= self._most_losses:
                pairs.append((first, second))
        return pairs

    def _pairs(self, slots: Sequence[Slot], *, losses: bool) -> Iterator[Faults]:
        """Faults that are close together come first."""
        # Each first fault that has packets left after it, with the kind of the second.
        firsts = [
            (Fault(slot, first_kind), second_kind)
            for first_kind, second_kind in self._kinds_of_pairs(losses=losses)
            for slot in slots
        ]
        for distance in count():
            if not firsts:
                return
            nearer = firsts
            firsts = []
            for first, kind in nearer:
                later = yield from self._after(frozenset([first]))
                if distance < len(later):
                    firsts.append((first, kind))
                    yield frozenset([first, Fault(later[distance], kind)])

    def _random_sets(self, draws: int) -> Iterator[Faults]:
        """Each has all the losses that it may, and other faults on up to half of the packets."""
        losing = [kind for kind in self._kinds if kind in LOSING]
        others = [kind for kind in self._kinds if kind not in LOSING]
        for _ in range(draws):
            slots = max(self._latest_exchanges, key=len)
            losses = min(self._most_losses, len(slots) // 2) if losing else 0
            size = losses + (len(slots) // 2 if others else 0)
            chosen = self._random.sample(slots, min(size, max(_LARGEST_RANDOM_SET, losses)))
            if len(chosen) > 2:  # single faults and pairs have their own turn
                yield frozenset(
                    Fault(slot, self._random.choice(losing if index < losses else others))
                    for index, slot in enumerate(chosen)
                )

    def covered(self) -> Covered:
        clean = self._later.get(NO_FAULTS, ())
        packets_after = self._packets_after_single_faults(clean)
        singles = Counter(one.kind for (one,) in self._by_size.get(1, ()) if one in packets_after)
        pairs: Counter[tuple[str, str]] = Counter()
        for pair in self._by_size.get(2, ()):
            for first, second in permutations(pair):
                later = self._later.get(frozenset([first]), ())
                if first in packets_after and second.slot in later:
                    pairs[first.kind, second.kind] += 1

        def tally(kinds: list[tuple[str, str]]) -> OutOf:
            total = sum(packets_after[Fault(slot, first)] for first, _ in kinds for slot in clean)
            return OutOf(sum(pairs[both] for both in kinds), total)

        return Covered(
            {kind: OutOf(singles[kind], len(clean)) for kind in self._kinds},
            tally(self._kinds_of_pairs(losses=True)),
            tally(self._kinds_of_pairs(losses=False)),
            sum(len(sets) for size, sets in self._by_size.items() if size > 2),
        )

    def _packets_after_single_faults(self, clean: Sequence[Slot]) -> dict[Fault, int]:
        """For each fault on a packet of the clean run, how many packets a second one could hit."""
        counts = {}
        for index, slot in enumerate(clean):
            for kind in self._kinds:
                fault = Fault(slot, kind)
                later = self._later.get(frozenset([fault]))
                # Until the fault has been tried, the clean run stands in for its own.
                counts[fault] = len(clean) - index - 1 if later is None else len(later)
        return counts


def _in_turn(streams: Sequence[Iterator[Faults]]) -> Iterator[Faults]:
    """One set from each stream, round after round, until all have ended."""
    while True:
        drawn = [next(stream, None) for stream in streams]
        if not any(drawn):
            return
        yield from (faults for faults in drawn if faults)
