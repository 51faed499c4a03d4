"""The method of a hunt, given a function that runs one set of faults.

1. Run with no faults, a few times.
2. Try the plan's sets of faults, several at once, until one fails.
3. Shrink that set until no fault can be left out.
4. Run it again and again, in turn with runs that have no faults, until chance cannot explain why
   only the first kind fails. If it can, go back to step 2 with fewer runs at once.

Runs take place on other threads, so Ctrl-C never lands in the middle of one.
"""

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from emulator.hunting.faults import NO_FAULTS, Fault, Faults, Slot, Trial
from emulator.hunting.plan import Plan

Run = Callable[[Faults, threading.Event], Trial | None]
"""Once the event is set, it is to give up soon, and return None."""
Progress = Callable[[float, str], None]
"""Is given the share of the budget that is spent, and what the hunt is doing."""

_CLEAN_RUNS = 3
_FEWEST_RERUNS, _USUAL_RERUNS, _MOST_RERUNS = 2, 5, 20
_RERUNS_S = 10.0
"""Slow failures, such as time-outs, are rerun for about this long, and not the usual number."""
_CHANCE, _CHANCE_IF_UNSTEADY = 0.01, 0.001
"""An unsteady failure is judged after each of many reruns, so each judgement must be stricter."""
_LOOK_S = 0.1
_SHIFTS = ((-1, 0), (-1, -1), (0, -1), (1, -1))
"""How far later packets' numbers may move, forward and back, when a fault is left out."""


class _OutOfTimeError(Exception):
    pass


class _Job(NamedTuple):
    faults: Faults
    give_up: threading.Event
    began_s: float


@dataclass
class _Sets:
    fresh: Iterator[Faults]
    put_off: deque[Faults] = field(default_factory=deque)
    """Those that failed or were given up. If the search goes on, they come first."""


@dataclass
class Suspect:
    """A failing run, and what is known so far of whether its faults are to blame."""

    trial: Trial
    is_smallest: bool = False
    reruns: int = 0
    failed_reruns: int = 0
    is_confirmed: bool = False


class FaultSearch:
    """Its attributes hold the best so far, also when an exception has ended `hunt`.

    Of its `jobs` runs at once, at most `busy_jobs` are young. One that has taken much longer than
    a run with no faults is most likely waiting for a retry, and uses no processor.
    """

    def __init__(
        self,
        run: Run,
        plan: Plan,
        *,
        budget_s: float,
        jobs: int,
        busy_jobs: int,
        progress: Progress = lambda *_: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.plan, self.jobs, self._busy_jobs = plan, jobs, busy_jobs
        self.runs, self.seconds, self.ran_out_of_time = 0, 0.0, False
        self.clean: list[Trial] = []
        """The runs with no faults."""
        self.suspect: Suspect | None = None
        self.dismissed: list[Suspect] = []
        """Failures among several runs at once, which did not come again alone."""
        self.is_erratic = False
        """Whether the suspect failed alone, but too seldom for its faults to be blamed."""
        self._run, self._progress, self._clock = run, progress, clock
        self._budget_s, self._start = budget_s, clock()
        self._running: dict[Future[Trial | None], _Job] = {}
        self._pool = ThreadPoolExecutor(jobs, "jamlink hunt")

    @property
    def fails_by_itself(self) -> bool:
        return any(trial.failure for trial in self.clean)

    def hunt(self) -> None:
        try:
            self._hunt()
        except _OutOfTimeError:
            self.ran_out_of_time = True
        finally:
            for job in self._running.values():
                job.give_up.set()
            self._pool.shutdown()
            self.seconds = self._spent_s

    def _hunt(self) -> None:
        for _ in range(_CLEAN_RUNS):
            if self._alone(NO_FAULTS, "seeing how it normally goes").limit_s:
                return  # to tell always from sometimes is not worth further time-outs
        # Some of the budget is kept back, to shrink and confirm a late find.
        spare_s = min(self._budget_s / 5, 30 * self._usual_s)
        sets = _Sets(iter(self.plan))
        while not self.fails_by_itself and self._finds_failure(sets, "searching", spare_s):
            doing = "shrinking a set that fails"
            while self.suspect and self._finds_failure(_smaller_sets(self.suspect.trial), doing):
                pass
            suspect = self.suspect
            assert suspect is not None
            suspect.is_smallest = True
            self._confirm(suspect)
            if suspect.is_confirmed or self.fails_by_itself:
                return
            if self.jobs == 1 or suspect.failed_reruns:
                self.is_erratic = True
                return
            self.suspect, self.jobs = None, 1 if self.dismissed else self.jobs // 2
            self.dismissed.append(suspect)

    def _finds_failure(self, sets: _Sets, doing: str, spare_s: float = 0) -> bool:
        """Try sets until one fails, and make it the suspect."""
        failed_size = math.inf
        while True:
            while failed_size == math.inf and self._has_room():
                faults = sets.put_off.popleft() if sets.put_off else next(sets.fresh, None)
                if faults is None or any(faults == job.faults for job in self._running.values()):
                    break  # the plan needs that run's packets
                if not self.plan.has_passed(faults):
                    self._begin(faults)
            if not self._running:
                return failed_size < math.inf
            for trial in self._ended(doing, spare_s if failed_size == math.inf else 0):
                if trial.failure:
                    sets.put_off.append(trial.faults)
                    if len(trial.faults) < failed_size:
                        self.suspect, failed_size = Suspect(trial), len(trial.faults)
            for faults, give_up, _ in self._running.values():  # only smaller sets are worth a wait
                if len(faults) >= failed_size and not give_up.is_set():
                    give_up.set()
                    sets.put_off.append(faults)

    def _confirm(self, suspect: Suspect) -> None:
        doing, rerun_s = "confirming a failure", 0.0
        while not (suspect.is_confirmed or self.fails_by_itself):
            reruns, failed = suspect.reruns, suspect.failed_reruns
            enough = reruns >= (_FEWEST_RERUNS if rerun_s > _RERUNS_S else _USUAL_RERUNS)
            # Fisher's test: if faults did not matter, would every failure have fallen on a rerun?
            chance = math.comb(reruns, failed) / math.comb(reruns + len(self.clean), failed)
            if enough and chance <= (_CHANCE if failed == reruns else _CHANCE_IF_UNSTEADY):
                suspect.is_confirmed = True
            elif len(self.clean) < _CLEAN_RUNS + reruns or (enough and failed == reruns):
                self._alone(NO_FAULTS, doing)
            elif reruns >= (_MOST_RERUNS if failed or self.jobs == 1 else _USUAL_RERUNS):
                return
            else:
                trial = self._alone(suspect.trial.faults, doing)
                rerun_s += trial.seconds
                suspect.reruns += 1
                if trial.failure:
                    suspect.trial, suspect.failed_reruns = trial, failed + 1

    def _alone(self, faults: Faults, doing: str) -> Trial:
        self._begin(faults)
        while not (ended := self._ended(doing)):
            pass
        return ended[0]

    def _begin(self, faults: Faults) -> None:
        job = _Job(faults, threading.Event(), self._spent_s)
        self._running[self._pool.submit(self._run, faults, job.give_up)] = job

    def _has_room(self) -> bool:
        young_since_s = self._spent_s - 2 * self._usual_s
        young = sum(job.began_s > young_since_s for job in self._running.values())
        return len(self._running) < self.jobs and young < self._busy_jobs

    @property
    def _usual_s(self) -> float:
        return statistics.median(trial.seconds for trial in self.clean)

    def _ended(self, doing: str, spare_s: float = 0) -> list[Trial]:
        """Wait a moment, and take note of the runs that have ended."""
        if self._spent_s >= self._budget_s - spare_s:
            raise _OutOfTimeError
        size = max(len(job.faults) for job in self._running.values())
        text = f"run {self.runs + 1:,}, with {size or 'no'} fault{'s' * (size != 1)}: {doing}"
        self._progress(self._spent_s / self._budget_s, text)
        done = wait(self._running, _LOOK_S, FIRST_COMPLETED).done
        trials = []
        for future in [one for one in self._running if one in done]:
            del self._running[future]
            if trial := future.result():
                trials.append(trial)
                self.runs += 1
                if not trial.faults:
                    self.clean.append(trial)
                if not trial.failure:
                    self.plan.record(trial.faults, trial.slots)
        return trials

    @property
    def _spent_s(self) -> float:
        return self._clock() - self._start


def _smaller_sets(trial: Trial) -> _Sets:
    return _Sets(iter(dict.fromkeys(_smaller(trial))))


def _smaller(trial: Trial) -> Iterator[Faults]:
    """Sets that leave out some of its faults: many at first, and in the end each single one."""
    order = {slot: index for index, slot in enumerate(trial.slots)}
    faults = sorted(trial.faults, key=lambda fault: (order.get(fault.slot, math.inf), fault))
    groups = [[one for one in faults if one.slot not in order]]  # their packets were never sent
    size = len(faults)
    while (size := size // 2) > 0:
        groups += [faults[max(end - size, 0) : end] for end in range(len(faults), 0, -size)]
    for group in groups:
        if 0 < len(group) < len(faults):
            yield trial.faults.difference(group)
    # A fault's retry or echo goes with it, which renumbers later packets, but maybe not the next.
    for unmoved, index, (forward, back) in product((1, 2), range(len(faults) - 1), _SHIFTS):
        moved = (
            Fault(Slot(way, max(number + (forward if way == "forward" else back), 1)), kind)
            for (way, number), kind in faults[index + unmoved :]
        )
        yield frozenset([*faults[:index], *faults[index + 1 : index + unmoved], *moved])
