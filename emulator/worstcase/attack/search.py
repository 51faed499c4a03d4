"""Spreads chains of annealing over the workers, and simplifies the worst pattern that they find.

Each worker runs chains for a slice of about a second and then reports its finds, from which later
chains can start.
"""

import contextlib
import functools
import pickle
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from emulator.errors import JamlinkError, RunError, blame
from emulator.plural import counted
from emulator.studies import workers
from emulator.studies.study import OnProgress
from emulator.worstcase.patterns.annealing import FEWEST_ROUNDS, Find, affordable_rounds, anneal
from emulator.worstcase.patterns.moves import simplifications
from emulator.worstcase.patterns.pattern import Pattern, Target
from emulator.worstcase.patterns.scoring import Scorer

_RECHECK = 12
"""A chain's best pattern is scored again on this many times the rounds, to expose transients."""
_SLICE_S = 1.0
_KEPT = 12
_SHRINK_TOLERANCE = 0.002
"""By how much simplifying a pattern may raise its ratio."""


@dataclass(frozen=True)
class _Slice:
    target: Target
    seed: str
    rounds: int
    least_rounds: int
    parents: tuple[Pattern, ...]
    deadline: float


@functools.lru_cache(maxsize=1)
def _scorer(pickled_target: bytes) -> Scorer:
    return Scorer(pickle.loads(pickled_target))


def _search_slice(task: _Slice) -> tuple[list[Find], int, int]:
    """Run one slice. Return the finds, the patterns tried, and the rounds next time."""
    scorer, rng = _scorer(pickle.dumps(task.target)), random.Random(task.seed)
    finds, tried, rounds = list[Find](), 0, task.rounds
    until = min(time.monotonic() + _SLICE_S, task.deadline)
    while not finds or time.monotonic() < until:
        find, count = anneal(scorer, rng, rounds, task.parents, task.deadline)
        longer = affordable_rounds(find.pattern, rounds * _RECHECK)
        finds.append(Find(find.pattern, scorer.score(find.pattern, longer), longer))
        # If the longer run gives a higher ratio, the short one ended before the policy settled.
        unsettled = finds[-1].score.ratio > find.score.ratio + 0.03
        rounds = min(2 * rounds, 16 * task.least_rounds) if unsettled else rounds // 2
        rounds, tried = max(rounds, task.least_rounds), tried + count
    return finds, tried, rounds


def search(
    scorer: Scorer, held_back: int, seconds: float, seed: int, jobs: int | None, report: OnProgress
) -> tuple[list[Find], int]:
    """Search for `seconds`. Return the worst patterns, worst first, and how many were tried."""
    target, began = scorer.target, time.monotonic()
    rounds = least_rounds = FEWEST_ROUNDS * max(held_back // (4 * target.lengths[-1]), 1)
    finds: list[Find] = []
    tried = 0
    _scorer.cache_clear()  # the policy's file may have been edited since an earlier search

    def slices() -> Iterator[_Slice]:
        number = 0
        while number < (jobs or 1) or time.monotonic() < began + seconds:
            parents = tuple(find.pattern for find in finds)
            yield _Slice(target, f"{seed}/{number}", rounds, least_rounds, parents, began + seconds)
            number += 1

    with contextlib.closing(workers.run_on(_search_slice, slices(), jobs)) as outcomes:
        for _, outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome if isinstance(outcome, JamlinkError) else RunError(blame(outcome))
            found, count, rounds = outcome
            distinct = {find.pattern: find for find in [*finds, *found]}
            finds, tried = sorted(distinct.values(), key=lambda f: f.rank)[:_KEPT], tried + count
            status = f"{counted(tried, 'pattern')}, worst about {finds[0].score.ratio:.3f}"
            report((time.monotonic() - began) / seconds, status)
    return finds, tried


def shrink(scorer: Scorer, find: Find, deadline: float) -> Find:
    """Simplify the pattern step by step, for as long as its ratio stays about as low."""
    limit, improved = find.score.ratio + _SHRINK_TOLERANCE, True
    while improved:
        improved = False
        for other in simplifications(find.pattern, scorer.target):
            if time.monotonic() > deadline:
                return find
            if other.complexity < find.pattern.complexity:
                score = scorer.score(other, find.rounds)
                if improved := score.ratio <= limit:
                    find = replace(find, pattern=other, score=score)
                    break
    return find
