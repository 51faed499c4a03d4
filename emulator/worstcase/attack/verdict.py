"""A whole attack: search, shrink, confirm at growing sizes, and compare with the guarantee."""

import time
from dataclasses import dataclass

from emulator.policy.policy import StatedGuarantee
from emulator.results.result import summary_of
from emulator.studies.study import OnProgress
from emulator.worstcase.attack.search import search, shrink
from emulator.worstcase.patterns.annealing import Find
from emulator.worstcase.patterns.scoring import Scorer
from emulator.worstcase.patterns.witness import Witness

_SCALES = (1, 10, 100)
"""A pattern is confirmed at these multiples of a base number of rounds."""
_FEWEST_ROUNDS = 40
_SCORED_PER_BASE_ROUND = 6
"""The base is the rounds that the pattern was scored on, divided by this."""
_MOST_EVENTS = 1_000_000
_LINEAR = 8
"""The factor by which the loss must grow over ten times the rounds, to count as linear.

A loss that grows as the square root of the rounds, and so vanishes in the ratio, would give 3.2.
"""
_CLEAR_OF_BACKLOG = 10
"""The loss must exceed this multiple of the backlog that the policy waits for."""
_SEARCH_SHARE = 0.85
_SHRINK_SHARE = 0.05
"""The shares of the budget for the search, and for simplifying each find."""
_SHORTEST_SEARCH_S = 0.1
_SHORTEST_SHRINK_S = 1
_FINDS_CONFIRMED = 3
_LEAST_IMPROVEMENT = 0.005
"""A further find is confirmed only if its estimate is this far below the best confirmed ratio."""


@dataclass(frozen=True)
class Size:
    """What the policy and the optimum delivered on a pattern that was played for `rounds`."""

    rounds: int
    delivered_bytes: int
    optimum_bytes: int
    """What a checked offline schedule delivers, which is a lower bound on the optimum."""

    @property
    def ratio(self) -> float:
        return self.delivered_bytes / self.optimum_bytes


@dataclass(frozen=True)
class Verdict:
    """The outcome of an attack that scored `tried` patterns."""

    tried: int
    witness: Witness | None = None
    """The pattern at the largest size simulated, or None if no loss was confirmed."""
    sizes: tuple[Size, ...] = ()
    guarantee: StatedGuarantee | None = None
    contradicts_guarantee: bool = False


def falls_short(sizes: tuple[Size, ...], share: float, held_back: int) -> bool:
    """Whether the policy lags this share of the optimum by more than any fixed backlog."""
    small, medium, large = (share * size.optimum_bytes - size.delivered_bytes for size in sizes)
    grows_linearly = medium > max(small, 0) and large >= _LINEAR * medium
    return grows_linearly and large > _CLEAR_OF_BACKLOG * held_back


def confirm(scorer: Scorer, find: Find) -> tuple[Witness, tuple[Size, ...]]:
    """Simulate a pattern at each of `_SCALES`. Return the largest witness, and all the sizes."""
    affordable = max(_MOST_EVENTS // (_SCALES[-1] * find.pattern.events), 2)
    base = min(max(_FEWEST_ROUNDS, find.rounds // _SCORED_PER_BASE_ROUND), affordable)
    sizes = []
    for scale in _SCALES:
        witness = Witness(scorer.target, find, base * scale)
        summary = summary_of(witness.simulate())
        assert summary.optimum is not None
        sizes.append(Size(base * scale, summary.counts.delivered_bytes, int(summary.optimum.lower)))
    return witness, tuple(sizes)


def reach_verdict(
    scorer: Scorer, budget_s: float, seed: int, jobs: int | None, on_progress: OnProgress
) -> Verdict:
    target = scorer.target
    held_back = scorer.held_back()
    guarantee = scorer.chosen.guarantee(target.lengths, target.timebase)
    seconds = max(_SEARCH_SHARE * budget_s, _SHORTEST_SEARCH_S)
    backlog = held_back * len(target.lengths)
    finds, tried = search(scorer, held_back, seconds, seed, jobs, on_progress)
    best = Verdict(tried, guarantee=guarantee)
    losing = [find for find in finds if find.score.ratio < 1]
    for find in losing[:_FINDS_CONFIRMED]:
        if best.sizes and best.sizes[-1].ratio <= find.score.ratio + _LEAST_IMPROVEMENT:
            break
        on_progress(1, "shrinking and confirming")
        deadline = time.monotonic() + max(_SHRINK_SHARE * budget_s, _SHORTEST_SHRINK_S)
        witness, sizes = confirm(scorer, shrink(scorer, find, deadline))
        worse = not best.sizes or sizes[-1].ratio < best.sizes[-1].ratio
        if worse and falls_short(sizes, 1, backlog):
            broken = guarantee is not None and falls_short(sizes, guarantee.ratio, backlog)
            best = Verdict(tried, witness, sizes, guarantee, broken)
    return best
