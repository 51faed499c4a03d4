"""The method of a hunt. It is told how runs ended and what the time is, and says what to run next.

1. Run with no faults, a few times.
2. Try the plan's sets of faults, several at once, until one fails.
3. Shrink that set until no fault can be left out.
4. Run it again and again, in turn with runs that have no faults, until chance cannot explain why
   only the first kind fails. If it can, go back to step 2 with fewer runs at once.

This module has no threads, clock or files; `pool` carries out the runs. The steps are generators,
so that they read in order: each `yield` hands control back until `advance` is next called.
"""

import enum
import math
import statistics
from collections import deque
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from emulator.hunting.faults import NO_FAULTS, Fault, Faults, Slot, Trial
from emulator.hunting.plan import Plan

_CLEAN_RUNS = 3
"""How many runs with no faults come before the first fault."""

_SPARE_SHARE = 1 / 5
_SPARE_RUNS = 30
"""To shrink and confirm a late find, the search keeps back that share of its budget, or the time
of this many runs with no faults if that is less."""

_WAITING_SLOWDOWN = 2
"""A run that has taken this many times the usual time is taken to be waiting for a retry."""

_FEWEST_RERUNS = 2
_USUAL_RERUNS = 5
_MOST_RERUNS = 20
_RERUNS_S = 10.0
"""Slow failures, such as time-outs, are rerun for about this long, and not the usual number."""

_SIGNIFICANCE = 0.01
"""Faults are blamed if chance would explain their failures with at most this probability."""
_SIGNIFICANCE_IF_UNSTEADY = 0.001
"""An unsteady failure is judged after each of many reruns, so each judgement must be stricter."""

_SHIFTS = ((-1, 0), (-1, -1), (0, -1), (1, -1))
"""How far later packets' numbers may move, forward and back, when a fault is left out."""


class HuntVerdict(enum.Enum):
    """What a hunt concludes."""

    NOTHING_FOUND = enum.auto()
    SUSPECTED = enum.auto()
    """A run with faults failed, and chance has not been ruled out."""
    FOUND = enum.auto()
    """A run with faults failed, and reruns have confirmed that the faults are to blame."""
    ERRATIC = enum.auto()
    """A run with faults failed, but its reruns failed too seldom for the faults to be blamed."""
    FAILS_BY_ITSELF = enum.auto()
    """A run with no faults failed."""
    NEVER_ENDED = enum.auto()
    """The budget ran out during the first run, which has no faults."""

    @property
    def blames_faults(self) -> bool:
        return self in (HuntVerdict.SUSPECTED, HuntVerdict.FOUND)

    @property
    def is_unfit(self) -> bool:
        """Whether the program fails, or does not end, in a way that no fault can be blamed for."""
        return self in (HuntVerdict.ERRATIC, HuntVerdict.FAILS_BY_ITSELF, HuntVerdict.NEVER_ENDED)


class Orders(NamedTuple):
    """What the search wants done next. A run is known by its faults, which no other run shares."""

    start: list[Faults]
    give_up: list[Faults]
    """Runs whose outcome is no longer wanted. `advance` must still be told when they have ended."""
    status: str
    """What the hunt is doing, for the user."""


Outcomes = Mapping[Faults, Trial | None]
"""Runs that have ended, in the order in which they began. One that was given up has None."""


@dataclass
class Suspect:
    """A failing run, and what is known so far of whether its faults are to blame."""

    trial: Trial
    is_smallest: bool = False
    reruns: int = 0
    failed_reruns: int = 0


@dataclass
class _Job:
    """A run that has been ordered, and has not ended."""

    began_s: float
    is_given_up: bool = False


@dataclass
class _Candidates:
    """The sets of faults that remain to be tried."""

    fresh: Iterator[Faults]
    put_off: deque[Faults] = field(default_factory=deque)
    """Those that failed or were given up. If the search goes on, they come first."""

    def take(self) -> Faults | None:
        return self.put_off.popleft() if self.put_off else next(self.fresh, None)


class _OutOfTimeError(Exception):
    """Ends the search, from whichever step it is in, when its budget is spent."""


class FaultSearch:
    """The search for the few faults that make a program fail.

    Its attributes always hold the best so far, so it may be abandoned at any moment.

    Args:
        jobs: The most runs at once.
        busy_jobs: The most of those that may be using a processor. A run that has taken much
            longer than one with no faults is most likely waiting for a retry, and does not count.
    """

    def __init__(self, plan: Plan, *, budget_s: float, jobs: int, busy_jobs: int) -> None:
        self.plan = plan
        self.budget_s = budget_s
        self.jobs = jobs
        self.verdict = HuntVerdict.NOTHING_FOUND
        self.runs = 0
        self.ran_out_of_time = False
        self.clean: list[Trial] = []
        """The runs with no faults."""
        self.suspect: Suspect | None = None
        self.dismissed: list[Suspect] = []
        """Failures among several runs at once, which did not come again alone."""
        self._busy_jobs = busy_jobs
        self._spent_s = 0.0
        self._running: dict[Faults, _Job] = {}
        self._just_ended: list[Trial] = []
        self._to_start: list[Faults] = []
        self._to_give_up: list[Faults] = []
        self._steps = self._hunt()

    @property
    def failing_trial(self) -> Trial | None:
        """The run that the verdict is about, if it is about one."""
        if self.verdict is HuntVerdict.FAILS_BY_ITSELF:
            return next(trial for trial in self.clean if trial.failure)
        return self.suspect.trial if self.suspect else None

    def advance(self, outcomes: Outcomes, spent_s: float) -> Orders | None:
        """Take note of the runs that have ended, and return new orders, or None if it is over.

        Call it to begin, whenever a run ends, and also now and then as time passes. `spent_s` is
        the time since the first call.
        """
        self._spent_s = spent_s
        for faults in outcomes:
            del self._running[faults]
        self._just_ended = [trial for trial in outcomes.values() if trial is not None]
        for trial in self._just_ended:
            self._record(trial)
        try:
            return next(self._steps, None)
        except _OutOfTimeError:
            self.ran_out_of_time = True
            if not self.clean:
                self.verdict = HuntVerdict.NEVER_ENDED
            return None

    def _record(self, trial: Trial) -> None:
        self.runs += 1
        if not trial.faults:
            self.clean.append(trial)
        if not trial.failure:
            self.plan.record(trial.faults, trial.slots)
        elif not trial.faults:
            self.verdict = HuntVerdict.FAILS_BY_ITSELF

    def _hunt(self) -> Iterator[Orders]:
        for _ in range(_CLEAN_RUNS):
            trial = yield from self._run_alone(NO_FAULTS, "seeing how it normally goes")
            if trial.limit_s:
                break  # to tell always from sometimes is not worth further time-outs
        spare_s = min(_SPARE_SHARE * self.budget_s, _SPARE_RUNS * self._usual_s)
        candidates = _Candidates(iter(self.plan))
        while self.verdict is HuntVerdict.NOTHING_FOUND:
            suspect = yield from self._find_failure(candidates, "searching", spare_s)
            if suspect is None:
                return
            suspect = yield from self._shrink(suspect)
            yield from self._confirm(suspect)

    def _find_failure(
        self, candidates: _Candidates, doing: str, spare_s: float = 0
    ) -> Generator[Orders, None, Suspect | None]:
        """Try sets until one fails, and make the smallest that fails the suspect."""
        found: Suspect | None = None
        self._start_more(candidates)
        while self._running:
            ended = yield from self._wait(doing, spare_s if found is None else 0)
            for trial in ended:
                if not trial.failure:
                    continue
                candidates.put_off.append(trial.faults)
                if found is None or len(trial.faults) < len(found.trial.faults):
                    found = Suspect(trial)
                    self.suspect = found
                    self.verdict = HuntVerdict.SUSPECTED
            if found is None:
                self._start_more(candidates)
            else:
                self._give_up_all_but_smaller(found.trial.faults, candidates)
        return found

    def _start_more(self, candidates: _Candidates) -> None:
        while self._has_room():
            faults = candidates.take()
            if faults is None:
                return
            if faults in self._running:
                return  # the plan needs that run's packets before it can go on
            if not self.plan.has_passed(faults):
                self._start(faults)

    def _give_up_all_but_smaller(self, failed: Faults, candidates: _Candidates) -> None:
        """Once a set has failed, only the runs of smaller sets are worth waiting for."""
        for faults, job in self._running.items():
            if len(faults) >= len(failed) and not job.is_given_up:
                job.is_given_up = True
                self._to_give_up.append(faults)
                candidates.put_off.append(faults)

    def _shrink(self, suspect: Suspect) -> Generator[Orders, None, Suspect]:
        while True:
            subsets = dict.fromkeys(_smaller_sets(suspect.trial))  # each of them once
            candidates = _Candidates(iter(subsets))
            smaller = yield from self._find_failure(candidates, "shrinking a set that fails")
            if smaller is None:
                suspect.is_smallest = True
                return suspect
            suspect = smaller

    def _confirm(self, suspect: Suspect) -> Iterator[Orders]:
        """Rerun the suspect alone, in turn with clean runs, until it can be judged."""
        doing = "confirming a failure"
        reruns_s = 0.0
        while self.verdict is not HuntVerdict.FAILS_BY_ITSELF:
            needed = _FEWEST_RERUNS if reruns_s > _RERUNS_S else _USUAL_RERUNS
            has_enough = suspect.reruns >= needed
            always_fails = suspect.failed_reruns == suspect.reruns
            # A failure beside other runs that has never come again may be due to those runs.
            may_be_crowding = self.jobs > 1 and not suspect.failed_reruns
            if has_enough and _is_beyond_chance(suspect, len(self.clean)):
                self.verdict = HuntVerdict.FOUND
                return
            if len(self.clean) < _CLEAN_RUNS + suspect.reruns or (has_enough and always_fails):
                yield from self._run_alone(NO_FAULTS, doing)
            elif may_be_crowding and suspect.reruns >= _USUAL_RERUNS:
                self._dismiss(suspect)
                return
            elif suspect.reruns >= _MOST_RERUNS:
                self.verdict = HuntVerdict.ERRATIC
                return
            else:
                trial = yield from self._run_alone(suspect.trial.faults, doing)
                reruns_s += trial.seconds
                self._record_rerun(suspect, trial)

    def _record_rerun(self, suspect: Suspect, trial: Trial) -> None:
        """Count it, and set the verdict that stands if the hunt is cut short here."""
        suspect.reruns += 1
        if trial.failure:
            suspect.trial = trial
            suspect.failed_reruns += 1
            self.verdict = HuntVerdict.SUSPECTED
        elif suspect.reruns >= _FEWEST_RERUNS and not suspect.failed_reruns:
            self.verdict = HuntVerdict.ERRATIC

    def _dismiss(self, suspect: Suspect) -> None:
        """Go on with half as many runs at once, and after a second dismissal with only one."""
        self.jobs = 1 if self.dismissed else self.jobs // 2
        self.dismissed.append(suspect)
        self.verdict = HuntVerdict.NOTHING_FOUND
        self.suspect = None

    def _run_alone(self, faults: Faults, doing: str) -> Generator[Orders, None, Trial]:
        self._start(faults)
        while True:
            ended = yield from self._wait(doing)
            if ended:
                return ended[0]

    def _start(self, faults: Faults) -> None:
        self._running[faults] = _Job(self._spent_s)
        self._to_start.append(faults)

    def _has_room(self) -> bool:
        busy_since_s = self._spent_s - _WAITING_SLOWDOWN * self._usual_s
        busy = sum(job.began_s > busy_since_s for job in self._running.values())
        return len(self._running) < self.jobs and busy < self._busy_jobs

    @property
    def _usual_s(self) -> float:
        """How long a run with no faults takes."""
        return statistics.median(trial.seconds for trial in self.clean)

    def _wait(self, doing: str, spare_s: float = 0) -> Generator[Orders, None, list[Trial]]:
        """Hand over the orders so far, and return the trials that `advance` is next told of."""
        if self._spent_s >= self.budget_s - spare_s:
            raise _OutOfTimeError
        size = max(len(faults) for faults in self._running)
        with_faults = "1 fault" if size == 1 else f"{size or 'no'} faults"
        status = f"run {self.runs + 1:,}, with {with_faults}: {doing}"
        orders = Orders(self._to_start, self._to_give_up, status)
        self._to_start = []
        self._to_give_up = []
        yield orders
        return self._just_ended


def _is_beyond_chance(suspect: Suspect, clean_runs: int) -> bool:
    """Fisher's exact test: if faults did not matter, would every failure have hit a rerun?"""
    failed = suspect.failed_reruns
    chance = math.comb(suspect.reruns, failed) / math.comb(suspect.reruns + clean_runs, failed)
    return chance <= (_SIGNIFICANCE if failed == suspect.reruns else _SIGNIFICANCE_IF_UNSTEADY)


def _smaller_sets(trial: Trial) -> Iterator[Faults]:
    """Sets that leave out some of its faults: many at first, and in the end each single one."""
    order = {slot: index for index, slot in enumerate(trial.slots)}
    faults = sorted(trial.faults, key=lambda fault: (order.get(fault.slot, math.inf), fault))
    never_sent = [fault for fault in faults if fault.slot not in order]
    groups = [never_sent]
    size = len(faults) // 2
    while size > 0:
        groups += [faults[max(end - size, 0) : end] for end in range(len(faults), 0, -size)]
        size //= 2
    for group in groups:
        if 0 < len(group) < len(faults):
            yield trial.faults.difference(group)
    yield from _renumbered_sets(faults)


def _renumbered_sets(faults: list[Fault]) -> Iterator[Faults]:
    """Sets that leave out one of these faults, which are in order of time, and move later ones.

    Without a fault there is no retry or echo of its packet, so later packets have other numbers.
    The very next fault may come before that retry, so it is also tried where it is.
    """
    for unmoved, index, (forward, back) in product((0, 1), range(len(faults) - 1), _SHIFTS):
        shift = {"forward": forward, "return": back}
        later = faults[index + 1 :]
        moved = [
            Fault(Slot(way, max(number + shift[way], 1)), kind)
            for (way, number), kind in later[unmoved:]
        ]
        yield frozenset([*faults[:index], *later[:unmoved], *moved])
