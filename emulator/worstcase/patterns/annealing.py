"""Simulated annealing over patterns. A *chain* is one short run from its own starting pattern."""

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
_STARTS = 40
"""About how many candidates a chain scores to choose its first pattern."""
_STEPS = 400
_FEWEST_STEPS = 20
"""A chain takes this many steps even if its deadline has passed."""
_TEMPERATURES = (0.01, 0.03, 0.08)
"""A chain starts at one of these, and cools linearly to 0."""
_STALLED_STEPS = 120
"""A chain ends after this many steps without a new best, since a restart is then more promising."""
_TIMINGS = 5
"""How many guided changes are tried on each saturated pattern at the start of a chain."""
_PARENT_SHARE = 0.25
_SATURATED_SHARE = 0.5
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
    """A pattern that a search has found, with its score."""

    pattern: Pattern
    score: Score
    rounds: int
    """The number of rounds that the score was measured on."""

    @property
    def rank(self) -> tuple[object, ...]:
        """A sort key: the lowest ratio first, and the simplest among ratios that nearly agree."""
        return round(self.score.ratio, 3), self.pattern.complexity


def affordable_rounds(pattern: Pattern, rounds: int) -> int:
    """`rounds`, or fewer if the pattern is too large to play so often."""
    return max(min(rounds, _MOST_EVENTS // pattern.events), FEWEST_ROUNDS)


class _Costs:
    """The cost function that one chain minimises. It scores each pattern only once."""

    def __init__(self, scorer: Scorer, rounds: int, most_events: int) -> None:
        self._scorer = scorer
        self._rounds = rounds
        self._most_events = most_events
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
    # About how many of the shortest packets the policy can send while the optimum sends a longest.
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
        bases = [base for base in bases if base.events <= _MOST_SATURATED_EVENTS]
        if bases:
            return bases + [guided_neighbour(scorer, base, rng) for base in bases * _TIMINGS]
    starts: list[Pattern] = []
    while len(starts) < _STARTS:
        pattern = moves.fresh()
        if pattern.events <= most_events:
            starts.append(pattern)
    return starts


def anneal(
    scorer: Scorer, rng: random.Random, rounds: int, parents: tuple[Pattern, ...], deadline: float
) -> tuple[Find, int]:
    """Run one chain. Returns the pattern with the lowest ratio, and how many were scored."""
    moves = Moves(scorer.target, rng)
    most_events = _event_limit(scorer.target, rng)
    starts = _starts(scorer, rng, parents, most_events)
    cost = _Costs(scorer, rounds, max(most_events, *(start.events for start in starts)))
    best = current = min(starts, key=cost)
    temperature = rng.choice(_TEMPERATURES)
    improved_at = 0
    for step in range(_STEPS):
        guided = rng.random() < _GUIDED_SHARE
        other = guided_neighbour(scorer, current, rng) if guided else moves.neighbour(current)
        # The Metropolis rule: a rise in cost is accepted with probability exp(-rise / temperature).
        rise = cost(other) - cost(current)
        if rise <= temperature * (1 - step / _STEPS) * rng.expovariate(1):
            current = other
        if cost(current) < cost(best):
            best = current
            improved_at = step
        overdue = step >= _FEWEST_STEPS and time.monotonic() > deadline
        if overdue or step - improved_at >= _STALLED_STEPS:
            break
    return Find(best, cost.scores[best], rounds), len(cost.scores)
