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
from emulator.link.units import counted
from emulator.studies import workers
from emulator.studies.study import OnProgress
from emulator.worstcase.patterns.annealing import FEWEST_ROUNDS, Find, affordable_rounds, anneal
from emulator.worstcase.patterns.moves import simplifications
from emulator.worstcase.patterns.pattern import Pattern, Target
from emulator.worstcase.patterns.scoring import Scorer

_RECHECK = 12
"""A chain's best pattern is scored again on this many times the rounds, to expose transients."""
_UNSETTLED_RISE = 0.03
"""If the longer run's ratio is higher by this, the short one ended before the policy settled."""
_MOST_ROUNDS_FACTOR = 16
"""A chain scores patterns on at most this many times the least number of rounds."""
_BACKLOG_PACKETS = 4
"""The least rounds grow by `FEWEST_ROUNDS` for every this many longest packets held back."""
_SLICE_S = 1.0
_FINDS_KEPT = 12
_SHRINK_TOLERANCE = 0.002
"""By how much simplifying a pattern may raise its ratio."""


@dataclass(frozen=True)
class _Slice:
    """One job for a worker: to run chains for about `_SLICE_S`, but not past the deadline."""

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
    scorer = _scorer(pickle.dumps(task.target))
    rng = random.Random(task.seed)
    finds: list[Find] = []
    tried = 0
    rounds = task.rounds
    until = min(time.monotonic() + _SLICE_S, task.deadline)
    while not finds or time.monotonic() < until:
        find, count = anneal(scorer, rng, rounds, task.parents, task.deadline)
        longer = affordable_rounds(find.pattern, rounds * _RECHECK)
        finds.append(Find(find.pattern, scorer.score(find.pattern, longer), longer))
        if finds[-1].score.ratio > find.score.ratio + _UNSETTLED_RISE:
            rounds = min(2 * rounds, _MOST_ROUNDS_FACTOR * task.least_rounds)
        else:
            rounds //= 2
        rounds = max(rounds, task.least_rounds)
        tried += count
    return finds, tried, rounds


def search(
    scorer: Scorer, held_back: int, seconds: float, seed: int, jobs: int | None, report: OnProgress
) -> tuple[list[Find], int]:
    """Search for `seconds`. Return the worst patterns, worst first, and how many were tried."""
    target = scorer.target
    began = time.monotonic()
    least_rounds = FEWEST_ROUNDS * max(held_back // (_BACKLOG_PACKETS * target.lengths[-1]), 1)
    rounds = least_rounds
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
            if isinstance(outcome, JamlinkError):
                raise outcome
            if isinstance(outcome, Exception):
                raise RunError(blame(outcome))
            found, count, rounds = outcome
            distinct = {find.pattern: find for find in [*finds, *found]}
            finds = sorted(distinct.values(), key=lambda find: find.rank)[:_FINDS_KEPT]
            tried += count
            status = f"{counted(tried, 'pattern')}, worst about {finds[0].score.ratio:.3f}"
            report((time.monotonic() - began) / seconds, status)
    return finds, tried


def shrink(scorer: Scorer, find: Find, deadline: float) -> Find:
    """Simplify the pattern step by step, for as long as its ratio stays about as low."""
    limit = find.score.ratio + _SHRINK_TOLERANCE
    improved = True
    while improved:
        improved = False
        for other in simplifications(find.pattern, scorer.target):
            if time.monotonic() > deadline:
                return find
            if other.complexity < find.pattern.complexity:
                score = scorer.score(other, find.rounds)
                if score.ratio <= limit:
                    improved = True
                    find = replace(find, pattern=other, score=score)
                    break
    return find
