"""The exact ratio that a pattern holds a finite-state policy to, as its rounds grow in number."""

from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

from emulator.policy.machine import Machine
from emulator.worstcase.patterns.pattern import Gap, Pattern, Target
from emulator.worstcase.patterns.scoring import Score

_MOST_ROUNDS = 200


class _Round(NamedTuple):
    """A round as played: its first state and counts, each length's least count, and deliveries."""

    state: Hashable
    counts: tuple[int, ...]
    least: list[float]
    delivered: list[int]


class _Player:
    def __init__(self, machine: Machine, target: Target, stock: Sequence[int]) -> None:
        self._machine, self._per_byte = machine, target.timebase.per_sent_byte
        self.state, self.counts = machine.start, list(stock)

    def play(self, pattern: Pattern) -> _Round:
        kinds = len(self.counts)
        played = _Round(self.state, tuple(self.counts), [float("inf")] * kinds, [0] * kinds)
        for gap in pattern.gaps:
            self._play_gap(gap, played)
        return played

    def _play_gap(self, gap: Gap, played: _Round) -> None:
        machine, counts, now, due = self._machine, self.counts, 0, sorted(gap.bursts, reverse=True)
        while now < gap.ticks:
            while due and due[-1].offset <= now:
                burst = due.pop()
                counts[machine.lengths.index(burst.length)] += burst.packets
            played.least[:] = map(min, played.least, counts)
            step = machine.step(self.state, tuple(map(min, counts, machine.caps)))
            self.state = step.then
            if step.length is None:
                now = due[-1].offset if due else gap.ticks
            elif (now := now + step.length * self._per_byte) > gap.ticks:
                self.state = step.if_jammed
            else:
                counts[kind := machine.lengths.index(step.length)] -= 1
                played.delivered[kind] += 1
        for burst in due:
            counts[machine.lengths.index(burst.length)] += burst.packets
        if machine.per_phase:
            self.state = machine.start


def _deliveries_per_round(
    machine: Machine, target: Target, pattern: Pattern
) -> list[Fraction] | None:
    """The mean packets of each length delivered in a round, or None if no rounds repeat.

    Some rounds repeat for ever if each queue ends as it began, or grows beyond the cap.
    """
    player, rounds = _Player(machine, target, pattern.stock), []
    for _ in range(_MOST_ROUNDS):
        rounds.append(player.play(pattern))
        least = rounds[-1].least
        for back, first in enumerate(reversed(rounds), 1):
            least = list(map(min, least, first.least))
            queues = zip(first.counts, player.counts, least, machine.caps, strict=True)
            if first.state == player.state and all(
                then == now or (then < now and low >= cap) for then, now, low, cap in queues
            ):
                totals = zip(*(one.delivered for one in rounds[-back:]), strict=True)
                return [Fraction(sum(total), back) for total in totals]
    return None


def limit_of(machine: Machine, target: Target, pattern: Pattern, score: Score) -> Fraction | None:
    """Bound the worst case from above; None if the policy has not settled into a rhythm.

    The optimum sends the fillings of `score` in each round, and at the end all that it has banked.
    The policy is granted every packet that could fit the gaps of that last stage.
    """
    lengths, supply = target.lengths, pattern.supply(target.lengths)
    filled = [sum(filling[kind] for filling in score.fillings) for kind in range(len(lengths))]
    sent = [*supply[: score.banked], *map(min, filled[score.banked :], supply[score.banked :])]
    optimum = sum(length * count for length, count in zip(lengths, sent, strict=True))
    if not optimum or (delivered := _deliveries_per_round(machine, target, pattern)) is None:
        return None
    reach = target.speedup * lengths[score.banked - 1] if score.banked else 0
    triples = zip(lengths, supply, delivered, strict=True)
    return Fraction(sum(n * (all_ if n <= reach else some) for n, all_, some in triples), optimum)
