"""Simulated annealing over patterns. A *chain* is one short run from its own starting pattern."""

import itertools
import math
import random
import time
from dataclasses import dataclass

from emulator.worstcase.patterns.guided import guided_neighbour
from emulator.worstcase.patterns.moves import Moves
from emulator.worstcase.patterns.pattern import Pattern, Target
from emulator.worstcase.patterns.scoring import Score, Scorer

FEWEST_ROUNDS = 20
_MOST_EVENTS = 300_000
_STARTS, _FEWEST_STEPS, _STEPS = 40, 20, 400
_STALLED_STEPS = 120
"""A chain ends after this many steps without a new best, since a restart is then more promising."""
_TIMINGS = 5
"""How many guided changes are tried on each saturated pattern at the start of a chain."""
_PARENT_SHARE, _SATURATED_SHARE = 0.25, 0.5
"""The chance that a chain starts from an earlier find, and otherwise from a saturated pattern."""
_MOST_SATURATED_EVENTS = 128
"""The largest saturated pattern to start from. Scoring larger ones would take too long."""
_GUIDED_SHARE = 0.15
"""The share of steps that are guided by the policy's attempts. The others are random."""
_WORST_COST = 99
"""This cost stands in for an infinite ratio, so that costs can be subtracted."""
_SIZE_PENALTY = 2e-4
"""The weight of size in a cost: just enough to prefer the smaller of two equal patterns."""


@dataclass(frozen=True)
class Find:
    pattern: Pattern
    score: Score
    rounds: int
    """The number of rounds that the score was measured on."""

    @property
    def rank(self) -> tuple[object, ...]:
        return round(self.score.ratio, 3), self.pattern.complexity


def affordable_rounds(pattern: Pattern, rounds: int) -> int:
    return max(min(rounds, _MOST_EVENTS // pattern.events), FEWEST_ROUNDS)


class _Costs:
    """The cost function that one chain minimises. It scores each pattern only once."""

    def __init__(self, scorer: Scorer, rounds: int, most_events: int) -> None:
        self._scorer, self._rounds, self._most_events = scorer, rounds, most_events
        self.scores: dict[Pattern, Score] = {}

    def __call__(self, pattern: Pattern) -> float:
        if pattern.events > self._most_events:
            return _WORST_COST + pattern.events
        if pattern not in self.scores:
            rounds = affordable_rounds(pattern, self._rounds)
            self.scores[pattern] = self._scorer.score(pattern, rounds)
        size = math.log(pattern.events + sum(pattern.stock))
        return min(self.scores[pattern].ratio, _WORST_COST) + _SIZE_PENALTY * size


def _event_limit(target: Target, rng: random.Random) -> int:
    """Draw a chain's limit on events. Small patterns are quick to score and usually suffice."""
    natural = max(int(target.speedup * target.lengths[-1] / target.lengths[0]), 4)
    return rng.choice((5, 8, 14, natural + 4, 2 * natural + 6, 8 * natural))


def _starts(
    scorer: Scorer, rng: random.Random, parents: tuple[Pattern, ...], most_events: int
) -> list[Pattern]:
    """The candidates for the first pattern of a chain."""
    moves = Moves(scorer.target, rng)
    if parents and rng.random() < _PARENT_SHARE:
        return [rng.choice(parents)]
    if rng.random() < _SATURATED_SHARE:
        # Until an arrival is timed just right the ratio may be flat, which leaves annealing no
        # slope to follow. So several timings are tried on each pattern before one is chosen.
        bases = [moves.saturated() for _ in range(_STARTS // _TIMINGS)]
        if bases := [base for base in bases if base.events <= _MOST_SATURATED_EVENTS]:
            return bases + [guided_neighbour(scorer, base, rng) for base in bases * _TIMINGS]
    fresh = (pattern for pattern in iter(moves.fresh, None) if pattern.events <= most_events)
    return list(itertools.islice(fresh, _STARTS))


def anneal(
    scorer: Scorer, rng: random.Random, rounds: int, parents: tuple[Pattern, ...], deadline: float
) -> tuple[Find, int]:
    """Run one chain. Returns the pattern with the lowest ratio, and how many were scored."""
    moves, most_events = Moves(scorer.target, rng), _event_limit(scorer.target, rng)
    starts = _starts(scorer, rng, parents, most_events)
    cost = _Costs(scorer, rounds, max(most_events, *(start.events for start in starts)))
    best = current = min(starts, key=cost)
    temperature, improved_at = rng.choice((0.01, 0.03, 0.08)), 0
    for step in range(_STEPS):
        guided = rng.random() < _GUIDED_SHARE
        other = guided_neighbour(scorer, current, rng) if guided else moves.neighbour(current)
        if cost(other) - cost(current) <= temperature * (1 - step / _STEPS) * rng.expovariate(1):
            current = other
        if cost(current) < cost(best):
            best, improved_at = current, step
        overdue = step >= _FEWEST_STEPS and time.monotonic() > deadline
        if overdue or step - improved_at >= _STALLED_STEPS:
            break
    return Find(best, cost.scores[best], rounds), len(cost.scores)
