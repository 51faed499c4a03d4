"""Plays arrivals and jams on a policy's table of situations, as the proof takes a run to go."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emulator.worstcase.patterns.pattern import Gap, Target
from emulator.worstcase.prove.situations import Situations


class PlayedRound(NamedTuple):
    """A round as played: its first state and counts, each length's least count, and deliveries."""

    state: int
    counts: tuple[int, ...]
    least: list[float]
    delivered: list[int]


class Player:
    """Predicts a policy's attempts from its table of situations.

    It neither calls the policy nor uses the link, so a simulation is an independent test of it.
    """

    def __init__(self, situations: Situations, target: Target, stock: Sequence[int]) -> None:
        self._machine = situations.machine
        self._steps = situations.steps
        self._per_byte = target.timebase.per_sent_byte
        self._gap_start = 0
        self.state = 0
        self.counts = list(stock)
        self.attempts: list[tuple[int, int, bool]] = []
        """The start and length of each attempt so far, and whether it got through."""

    def play(self, gaps: Iterable[Gap]) -> PlayedRound:
        kinds = len(self.counts)
        played = PlayedRound(self.state, tuple(self.counts), [float("inf")] * kinds, [0] * kinds)
        for gap in gaps:
            self._play_gap(gap, played)
            self._gap_start += gap.ticks
        return played

    def _play_gap(self, gap: Gap, played: PlayedRound) -> None:
        machine = self._machine
        counts = self.counts
        now = 0
        due = sorted(gap.bursts, reverse=True)  # the next to arrive is the last
        while now < gap.ticks:
            while due and due[-1].offset <= now:
                burst = due.pop()
                counts[machine.lengths.index(burst.length)] += burst.packets
            played.least[:] = map(min, played.least, counts)
            capped = tuple(map(min, counts, machine.caps))
            length, self.state, if_jammed = self._steps[self.state, capped]
            if length is None:
                now = due[-1].offset if due else gap.ticks
                continue
            start = self._gap_start + now
            now += length * self._per_byte
            self.attempts.append((start, length, now <= gap.ticks))
            if now > gap.ticks:
                self.state = if_jammed
            else:
                kind = machine.lengths.index(length)
                counts[kind] -= 1
                played.delivered[kind] += 1
        for burst in due:
            counts[machine.lengths.index(burst.length)] += burst.packets
        if machine.per_phase:
            self.state = 0
